"""Progress on a real pseudo-terminal, in a log and in a notebook."""

import logging
import os
import re
import select
import signal
import subprocess
import sys
import time

import pytest

from runoff.cli.terminal import logging_to_standard_error, showing_progress
from runoff.tasks.backtest import run_fits
from runoff.warehouse import progress

WORK = """
import sys
from runoff.cli import main, project, terminal
from runoff.warehouse import progress

def close(arguments):
    with terminal.showing_progress():
        progress.begin("Fitting the models", until=1)
        progress.expect(4000)
        progress.advance(1)
        main.log.warning("Warning: [red]a[/red] :smile: \\x1b[2J" + " word" * 30)
        print("A library's own words", file=sys.stderr)
        progress.advance(1)
        input()
    print("Reserves")
    return 0

project.close = close
sys.exit(main.main(["close"]))
"""
WARNING = r"Warning: [red]a[/red] :smile: \x1b[2J" + " word" * 30
_CODE = r"\x1b\[[0-9;?]*[a-zA-Z]"


def on_a_terminal(columns, until, interrupt=False, **environment):
    """All that `WORK` writes, and its exit code. It is let go once it has written `until`."""
    termios = pytest.importorskip("termios")
    ours, its = os.openpty()
    termios.tcsetwinsize(its, (24, columns))
    environment = {name: os.environ[name] for name in os.environ.keys() & {"PYTHONPATH"}} | {
        "TERM": "xterm",
        **environment,
    }
    with subprocess.Popen(
        [sys.executable, "-c", WORK], stdin=subprocess.PIPE, stdout=its, stderr=its, env=environment
    ) as child:
        os.close(its)
        written = b""
        while until.encode() not in written.partition(b"own words")[2]:
            assert select.select([ours], [], [], 60)[0], written
            written += os.read(ours, 4096)
        if interrupt:
            child.send_signal(signal.SIGINT)
            child.wait(60)
        child.communicate(b"\n", 60)
    try:
        while more := os.read(ours, 4096):
            written += more
    except OSError:  # Linux's way to say that the other end is closed.
        pass
    os.close(ours)
    return written.decode(), child.returncode


def left_on_the_screen(written):
    rows = [""]
    for piece in re.findall(f"{_CODE}|[^\r]", written):
        if piece == "\n":
            rows.append("")
        elif piece == "\x1b[2K":
            rows[-1] = ""
        elif piece == "\x1b[1A":
            rows.pop()
        elif len(piece) == 1:
            rows[-1] += piece
    return rows


def bars(written):
    pieces = re.split("[\r\n]", re.sub(_CODE, "", written))
    return [piece for piece in pieces if re.search(r"\d (left|so far)", piece)]


def test_the_bar_has_the_step_the_count_and_the_time_left_and_leaves_only_what_was_said():
    written, code = on_a_terminal(80, "2 of 4")
    assert re.fullmatch(r".{12} Fitting the models, 2 of 4,000, \d+:\d\d left", bars(written)[-1])
    assert left_on_the_screen(written) == [WARNING, "A library's own words", "Reserves", ""]
    assert code == 0


def test_a_narrow_bar_without_colour_fits_its_window_and_is_wiped_on_ctrl_c():
    written, code = on_a_terminal(36, "2 of 4", interrupt=True, NO_COLOR="1")
    assert max(map(len, bars(written))) + len("^C") < 36
    assert bars(written)[-1].startswith("Fitting, 2 of 4,000, ")
    assert not re.search(r"\x1b\[[0-9;]*m", written)
    assert left_on_the_screen(written) == [WARNING, "A library's own words", "Interrupted.", ""]
    assert code == 130


def test_a_terminal_that_cannot_redraw_gets_plain_lines():
    written, _ = on_a_terminal(80, "\n", TERM="dumb")
    assert written.splitlines() == [
        "Fitting the models",
        WARNING,
        "A library's own words",
        "Reserves",
    ]


def test_a_log_has_a_line_for_a_step_however_many_fits_and_one_for_each_replayed_close(capsys):
    with logging_to_standard_error(), showing_progress():
        progress.begin("Fitting the models", until=1)
        progress.expect(400)
        for _ in range(400):
            progress.advance()
        for number in (1, 2):
            progress.part(f"202{number}-12-31", number, 2)
            progress.begin("Reading the inbox")
            logging.getLogger("runoff.a").warning("Warning: no file matches.")
    assert capsys.readouterr().err.splitlines() == [
        "Fitting the models",
        "Closing 2021-12-31 (1 of 2)",
        "Warning: no file matches.",
        "Closing 2022-12-31 (2 of 2)",
    ]


def test_a_long_step_gives_a_sign_of_life(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.05)
    said = []
    with progress.tracking(read=said.append):
        progress.begin("Building the cube")
        for _ in range(3000):
            if said[-1].endswith("so far"):
                break
            time.sleep(0.01)
    assert re.fullmatch(r"Building the cube, 0:\d\d so far", said[-1])


def test_the_time_left_goes_by_the_pace_since_the_first_fit_and_covers_later_closes(monkeypatch):
    now, seen = [0.0], []
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    with progress.tracking(watch=seen.append):
        progress.part("2021-12-31", 1, 2)
        progress.begin("Reading the inbox", until=0.2)
        now[0] = 100
        progress.begin("Fitting the models", until=0.6)
        progress.expect(3, work=12)
        assert seen[-1].clock == "1:40 so far"
        now[0] = 110
        progress.advance(1, work=6)
    # A tenth of the whole has taken ten seconds, and eight tenths are left.
    assert (seen[-1].share, seen[-1].ends) == pytest.approx((0.2, 190))


def test_a_compilation_before_the_first_result_sets_no_pace(monkeypatch):
    now, seen = [0.0], []
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    with progress.tracking(watch=seen.append):
        progress.begin("Fitting the models", until=1)
        progress.expect(10)
        for second in (60, 61):
            now[0] = second
            progress.advance()
    assert seen[-1].ends == pytest.approx(69)


def test_a_notebook_sees_the_steps_and_keeps_its_logging(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    monkeypatch.setattr(logging.root, "level", logging.WARNING)
    (ours := logging.getLogger("runoff")).setLevel(logging.NOTSET)
    with progress.tracking():
        progress.begin("Reading the inbox")
    assert "Reading the inbox\n" in capsys.readouterr().err
    assert (ours.level, ours.handlers) == (logging.NOTSET, [])


@pytest.mark.slow
def test_what_a_model_says_in_worker_processes_reaches_the_user_once(caplog):
    def fit():
        logging.getLogger("runoff.models.bayes").info("Compiling, once")
        return os.getpid()

    caplog.set_level(logging.INFO, "runoff")
    assert os.getpid() not in dict(run_fits(dict.fromkeys("abc", fit), workers=2)).values()
    assert caplog.messages == ["Compiling, once"]
