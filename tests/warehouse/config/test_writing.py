import codecs
import os
import random
import stat
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from runoff.simulation import demo
from runoff.warehouse import disk
from runoff.warehouse.config.edits import Addition, Ending
from runoff.warehouse.config.settings import parse_document, read_settings
from runoff.warehouse.config.writing import splices
from runoff.warehouse.config.writing.revision import ChangedMeanwhile, NotWritten, Revision

NOW, LAST = date(2025, 12, 31), date(2025, 9, 30)
STRIKE = Addition("motor", "exclude", {"from": NOW, "reason": "Twice", "origin": "2021", "age": 12})
STRUCK = '[[lines.motor.exclude]]\norigin = "2021"\nage = 12\nreason = "Twice"\nfrom = 2025-12-31\n'
OVERRIDE = """\
[[lines.motor.override]]   # agreed in March
model = "mack"
reason = "Faster"
from = 2025-03-31  # not before

# The plan
[lines.fire]
seed = 1

[lines.motor.override.factors]
12 = 1.5   # by eye
"""


def edited(text, *edits):
    return Revision.of(text.encode(), edits).after.decode()


def test_an_addition_is_appended_as_the_manual_writes_it():
    assert edited(demo.settings(), STRIKE) == f"{demo.settings()}\n{STRUCK}"
    assert edited("", STRIKE) == STRUCK
    assert edited("# No final newline", STRIKE) == f"# No final newline\n\n{STRUCK}"


def test_numbers_keep_every_digit():
    values = {"model": "mack", "factors": {12: np.float64(1.1) + 2.2, 24: 1 + 2e-16}, "until": None}
    why = {"reason": "r", "from": NOW}
    text = edited(
        "",
        Addition("motor", "override", values | why),
        Addition("motor", "add", {"amount": np.int64(-150000), "reason": "r", "as_of": NOW}),
    )
    assert "factors = { 12 = 3.3000000000000003, 24 = 1.0000000000000002 }" in text
    assert "amount = -150_000\n" in text
    assert "until" not in text


def test_an_ending_sets_until_in_place_with_its_reason():
    text = edited(OVERRIDE, Ending("motor", "override", 0, LAST, "Slow again\nsince May"))
    ended = "# not before\n# Ended: Slow again\n# since May\nuntil = 2025-09-30\n"
    assert text == OVERRIDE.replace("# not before\n", ended)
    sooner = "# Ended, in place of until = 2025-09-30: Sooner\nuntil = 2025-06-30"
    assert edited(text, Ending("motor", "override", 0, date(2025, 6, 30), "Sooner")) == (
        text.replace("until = 2025-09-30", sooner)
    )


def test_a_withdrawn_entry_stays_as_comments_with_its_sub_table():
    assert edited(OVERRIDE, Ending("motor", "override", 0, None, "A slip")).splitlines() == [
        "# Withdrawn: A slip",
        "# [[lines.motor.override]]   # agreed in March",
        '# model = "mack"',
        '# reason = "Faster"',
        "# from = 2025-03-31  # not before",
        "",
        "# The plan",
        "[lines.fire]",
        "seed = 1",
        "",
        "# [lines.motor.override.factors]",
        "# 12 = 1.5   # by eye",
    ]


def test_a_list_in_brackets_gets_its_entry_there():
    old = '{ claim = "7", reason = "Large", from = 2025-03-31 }'
    new = '{ origin = "2021", age = 12, reason = "Twice", from = 2025-12-31 }'
    for before, after in [
        (f"[{old}]", f"[{old}, {new}]"),
        ("[]", f"[{new}]"),
        (f"[\n    {old}  # one\n]", f"[\n    {old},  # one\n    {new},\n]"),
    ]:
        assert edited(f"[lines.motor]\nexclude = {before}\n", STRIKE) == (
            f"[lines.motor]\nexclude = {after}\n"
        )


def test_windows_1252_escapes_what_it_lacks():
    before = "# Skadeår\r\n".encode("cp1252") + b"# \x81\r\n"
    addition = Addition("bil ø", "accept", {"reason": "€5 ≥ 🙂", "from": NOW})
    assert Revision.of(before, [addition]).after == before + (
        '\r\n[[lines."bil ø".accept]]\r\nreason = "€5 \\u2265 \\U0001F642"\r\nfrom = 2025-12-31\r\n'
    ).encode("cp1252")


def test_half_a_surrogate_pair_is_replaced():
    revision = Revision.of(b"", [Addition("m", "accept", {"reason": "a\ud83db", "from": NOW})])
    assert parse_document(revision.after)["lines"]["m"]["accept"][0]["reason"] == "a\ufffdb"


TEXTS = [
    *"\"'\\#=,[]{}\n\r\t\x00\x1b\x7f\x85\xa0\u2028\u202e\ufeffø€≥🙂 ",
    *('"""', "'''", "\r\n", "<b>x</b>", "\\u0041", "\n[lines.motor]\nseed = 2\n"),
]
REASONS = [
    '"plain"',
    "'C:\\claims # ] }'",
    '"a \\" # b"',
    '"""\n[[lines.motor.exclude]]\nuntil = 2020-01-01 # "" \\\n  x""""',
    "'''\n[lines]\n''x'''''",
]
ENCODINGS = [
    (b"", "utf-8"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (b"", "utf-16-le"),
    (b"", "cp1252"),
]
KEYS = {"motor": "motor", "a.b": '"a.b"', "fire/ø]": "'fire/ø]'"}


def awkward_file(rng):
    """Settings in a mixture of TOML's forms, and the number of overrides of each line."""
    counts = {line: rng.randrange(4) for line in KEYS}

    def note():
        return rng.choice(["", f" # note {rng.random()} år", f'\t#[x] "{rng.random()}'])

    def pairs():
        until = rng.choice([[], ["until = 2026-12-31"], ["'until'='2026-12-31'"]])
        start = rng.choice(["from = 2025-03-31", '"from" = 2025-03-31', 'from="2025-03-31"'])
        listed = ['model = [ "mack",\n]', f"reason = {rng.choice(REASONS)}", start, *until]
        return rng.sample(listed, len(listed))

    def bracketed(line):
        gaps = ["", " ", f"{note()}\n  "]
        entries = [
            rng.choice(gaps) + "{" + ", ".join([*pairs(), "factors.12 = 1.5"]) + "}"
            for _ in range(counts[line])
        ]
        comma = rng.choice(["", ","]) if entries else ""
        return f"[{(rng.choice(gaps) + ',').join(entries)}{comma}{rng.choice(gaps)}]"

    top, tables = ["# The settings of the year, in år"], []
    if rng.random() < 0.1:
        inner = ", ".join(f"{key}.override = {bracketed(line)}" for line, key in KEYS.items())
        top.append(f"lines = {{{inner}}}")
    else:
        for line, key in KEYS.items():
            form = rng.randrange(6)
            if form == 0:
                top.append(f"lines.{key}.override = {bracketed(line)}")
            elif form == 1:
                inner = f"override = {bracketed(line)}" if counts[line] else ""
                top.append(f"lines . {key} = {{{inner}}}")
            elif form == 2:
                tables += [f"[lines.{key}]", f"override = {bracketed(line)}"]
            for _ in range(counts[line] if form > 2 else 0):
                tables += [f"\xa0 [[\xa0lines.{key}.'override' ]]", *pairs(), ""]
                sub_table = [f"[lines.{key}.override.factors]", "12 = 1.5"]
                tables += rng.choice([["factors = { 12 = 1.5 }"], sub_table])
    text = "\n".join(line + note() for line in top + tables) + rng.choice(["", "\n"])
    return text.replace("\n", rng.choice(["\n", "\r\n", "\r"])), counts


@pytest.mark.parametrize("seed", range(4))
def test_any_edits_of_any_layout_keep_every_comment_and_every_text(seed, tmp_path):
    rng, path = random.Random(seed), tmp_path / "runoff.toml"
    for _ in range(40):
        (text, counts), (mark, encoding) = awkward_file(rng), rng.choice(ENCODINGS)
        path.write_bytes(before := mark + text.encode(encoding))
        lines = read_settings(path).lines
        expected = {line: [(it.reason, it.until) for it in lines[line].override] for line in lines}
        words = [f"x{''.join(rng.choices(TEXTS, k=6))}x" for _ in range(4)]
        edits = []
        for line, count in counts.items():
            for index in sorted(rng.sample(range(count), rng.randint(0, count)), reverse=True):
                until = rng.choice([LAST, None])
                edits.append(Ending(line, "override", index, until, rng.choice(words)))
                reason, _ = expected[line][index]
                expected[line][index : index + 1] = [(reason, until)] if until else []
        rng.shuffle(edits)
        for reason in words:
            line = rng.choice([*KEYS, words[0]])
            values = {"model": "mack", "last": 3, "reason": reason, "from": NOW}
            edits.append(Addition(line, "override", values))
            expected.setdefault(line, []).append((reason, None))

        Revision.of(before, edits).write(path)

        settings = read_settings(path)
        for line, entries in expected.items():
            assert [(it.reason, it.until) for it in settings.own(line).override] == entries
        after = path.read_bytes()
        assert after.startswith(mark)
        new_text = after.removeprefix(mark).decode(encoding)
        remaining = iter(new_text)
        kept = text.replace("'2026-12-31'", "").replace("2026-12-31", "").replace(",", "")
        assert all(char in remaining for char in kept)
        assert set(splices.LINE_END.findall(new_text)) <= set(
            splices.LINE_END.findall(text) or "\n"
        )


def test_invalid_settings_are_not_written_and_the_error_has_the_text_to_paste():
    weights = Addition("motor", "weights", {"models": {"mack": 0.5}, "reason": "r", "from": NOW})
    with pytest.raises(NotWritten, match=r"add up to 0\.5") as raised:
        Revision.of(OVERRIDE.encode(), [weights, Ending("motor", "override", 0, LAST, "Over")])
    assert "[[lines.motor.weights]]\nmodels = { mack = 0.5 }" in str(raised.value)
    assert "no. 1 of [[lines.motor.override]]: Over\nuntil = 2025-09-30" in str(raised.value)
    with pytest.raises(NotWritten, match=r"is not in runoff\.toml"):
        Revision.of(b"", [Ending("motor", "override", 0, LAST, "Over")])


def test_a_text_that_reads_back_as_something_else_is_refused(monkeypatch):
    monkeypatch.setattr(splices, "with_additions", lambda text, *_: STRUCK.replace("12", "24"))
    with pytest.raises(NotWritten, match="cannot be edited safely") as raised:
        Revision.of(b"", [STRIKE])
    assert raised.value.by_hand == STRUCK


def test_the_difference_has_only_the_changed_lines():
    difference = Revision.of(b"# a\r\n# b\r\n", [STRIKE]).difference(context=1)
    assert difference == ["@@ -2 +2,7 @@", " # b", "+", *(f"+{it}" for it in STRUCK.splitlines())]


@pytest.fixture
def path(tmp_path):
    (tmp_path / "runoff.toml").write_bytes(b"# Ours\n")
    return tmp_path / "runoff.toml"


def test_a_file_that_was_changed_meanwhile_is_not_overwritten(path):
    revision = Revision.of(path.read_bytes(), [STRIKE])
    path.write_bytes(b"# Theirs\n")
    with pytest.raises(ChangedMeanwhile):
        revision.write(path)
    assert [it.read_bytes() for it in path.parent.iterdir()] == [b"# Theirs\n"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has neither")
def test_permissions_and_a_link_are_kept(path):
    path.chmod(0o640)
    (link := path.with_name("link.toml")).symlink_to(path)
    Revision.of(path.read_bytes(), [STRIKE]).write(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert path.read_text().endswith(STRUCK)


def test_a_file_that_is_held_open_is_waited_for_and_then_compared_again(path, monkeypatch):
    def refuse(source, target):
        raise PermissionError(13, "Access is denied")

    def refuse_and_save(source, target):
        target.write_bytes(b"# Theirs\n")
        refuse(source, target)

    revision = Revision.of(path.read_bytes(), [STRIKE])
    monkeypatch.setattr(disk, "WAITS", (0, 0))
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(NotWritten, match="Close any program"):
        revision.write(path)
    monkeypatch.setattr(Path, "replace", refuse_and_save)
    with pytest.raises(ChangedMeanwhile):
        revision.write(path)
    assert [it.read_bytes() for it in path.parent.iterdir()] == [b"# Theirs\n"]
