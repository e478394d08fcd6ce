import re

import pytest

from runoff import InputError
from runoff.warehouse.config.settings import Settings, read_settings
from runoff.warehouse.store.project import Project

DATED = 'reason = "r"\nfrom = 2023-12-31'


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "runoff.toml").write_text(text, encoding=encoding)
    return read_settings(tmp_path / "runoff.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_empty_file_gives_the_defaults(tmp_path, encoding):
    assert read(tmp_path, "", encoding) == Settings()


def test_the_comments_of_a_new_project_are_valid_settings(tmp_path):
    text = Project.create(tmp_path).settings_file.read_text()
    settings = read(tmp_path, re.sub(r"(?m)^# (\w+ = |\[)", r"\1", text))
    assert settings.reserving.selection == settings.reserving.models[0] == "neuhaus"
    assert settings.calendar == Settings().calendar


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[calender]", 'Did you mean "calendar"?'),
        (
            "[calendar]\nmonth = 3",
            'calendar: "month" is not a setting here. Did you mean "months"?',
        ),
        ("[calendar]\nmonths = 5", "calendar.months: A period has 1, 3, 4, 6 or 12 months"),
        ('[calendar]\nmonths = "3"', "calendar.months: It should be a valid integer, not '3'"),
        ("calendar = 3", "calendar: It should be a table of settings"),
        ('[claims]\ncolumns = {payd = "x"}', 'Did you mean "paid"?'),
        ('[claims]\nstatus = {open = ["O"], closed = ["o"]}', "two meanings"),
        ('[reserving]\nmodels = ["mak"]', 'Did you mean "mack"?'),
        ('[reserving]\nselect = "mack:payd"', "mack:paid or mack:incurred"),
        ('[lines.motor]\nselct = "mack"', 'lines.motor: "selct"'),
        ("[reserving.options.neuhaus]\ntial = false", 'Did you mean "tail"?'),
        ('[reserving.options.neuhaus]\nfrequency = "x"', "neuhaus.frequency: It should be"),
        ("[reserving.tolerance]\nfalling_paid = 2", "less than or equal to 1"),
        ("[calendar\n", "line 1"),
        ("[[lines.m.exclude]]\norigin = 2020", "lines.m.exclude no. 1.reason: It is required"),
        ("[[lines.m.exclude]]\norigin = 2020", "lines.m.exclude no. 1.from: It is required"),
        ('[lines.m.exclude]\nreason = "r"', "[[lines.m.exclude]], in double brackets"),
        (f"[[lines.m.exclude]]\n{DATED}", "Name either a claim, or ratios"),
        (f"[[lines.m.exclude]]\norigin = 20\n{DATED}", '"20" is not a period'),
        (f"[[lines.m.exclude]]\nclaim = 1\nuntil = 2020-01-01\n{DATED}", "until lies before"),
        (f'[[lines.m.override]]\nmodel = "mack"\nlsat = 5\n{DATED}', 'Did you mean "last"?'),
        (f"[[lines.m.weights]]\nmodels = {{ mack = 0.5 }}\n{DATED}", "add up to 0.5"),
        ('[[lines.m.add]]\namount = 1\nreason = "r"\nas_of = 2023-11-30', "ends no period"),
        ("[lines.m]\noptions.mack.factors = { 12 = 2 }", "needs a reason and a date"),
        ("[reserving]\ndiscount = 3.5", "reserving.discount: It should be less than 1, not 3.5"),
        ("[reserving]\ninflation.past = 0.02", "reserving.inflation.future: It is required"),
        ("[[lines.m.reinsurance]]\nlimit = 5", "Give a quota_share, or a retention"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, text)


def test_a_line_changes_only_what_it_sets(tmp_path):
    settings = read(
        tmp_path,
        """
        [reserving]
        seed = 5
        options.neuhaus = {tail = false, frequency = "chain-ladder"}
        tolerance.falling_paid = 0.5
        [lines.motor]
        select = "mack"
        options.neuhaus.tail = true
        tolerance.late_entries = 0
        """,
    )
    motor = settings.of_line("motor")
    assert (motor.seed, motor.selection, settings.of_line("home").selection) == (
        5,
        "mack",
        "neuhaus",
    )
    assert motor.options == {"neuhaus": {"tail": True, "frequency": "chain-ladder"}}
    assert motor.tolerance.model_dump(exclude_unset=True) == {
        "falling_paid": 0.5,
        "late_entries": 0,
    }
