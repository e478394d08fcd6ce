"""The manual's commands and examples work, page by page and in their order.

A page starts in a folder with losses.csv, triangle.csv, triangles.csv and the project `reserves`,
which has the runs 2024-12-31_001 and 2025-12-31_001. A page that makes that project or the second
run itself starts without it. A command whose project is "this folder" runs in `reserves`.
"""

import shutil
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from manual.pages import PAGES, README, ROOT, WHOLE_BOOK

import runoff
from runoff.cli.main import _parser
from runoff.models.core.periods import Calendar
from runoff.simulation.claims import Line, simulate

from support import project, simulated

NOT_RUN = (
    "pip install uv",
    "pytest",
    "python benchmarks/",  # They take minutes, and need the public data.
    "runoff demo",  # It has a test of its own.
    "runoff review",  # It never ends, and has tests of its own.
    "runoff serve",  # It never ends.
)
MOTOR = Line(name="motor", claims_a_year=120, settlement=0.7)
QUICK_MODELS = '[reserving]\nmodels = ["neuhaus", "mack"]\n'


def is_run(words):
    return not " ".join(words).startswith(NOT_RUN)


def commands_run(page):
    return [words for words in page.commands() if is_run(words)]


def needs_following(page):
    """Not a page without examples, nor one whose only examples are how the README starts."""
    if page == WHOLE_BOOK:  # It has a test of its own.
        return False
    commands, readme = commands_run(page), commands_run(README)
    return page == README or page.blocks("python", "sql") or commands != readme[: len(commands)]


def square():
    """The accidents of 1988 to 1997, each developed for ten years."""
    years = range(1988, 1998)
    claims = simulate(Line(name="motor", claims_a_year=400, settlement=2.5), years, seed=1)
    triangle = claims.cube(Calendar(12), Calendar(12).end(2006)).triangle()
    return pd.DataFrame(
        {
            "line": "motor",
            "origin": np.repeat(years, 10),
            "age": np.tile(triangle.ages[:10], 10),
            "paid": triangle.paid[:10, :10].ravel().round(),
            "incurred": triangle.incurred[:10, :10].ravel().round(),
            "reported_claims": triangle.reported_claims[:10, :10].ravel(),
            "premium": 2_000_000,
        }
    )


@pytest.fixture(scope="module")
def starts(tmp_path_factory):
    """The folders in which a page may start: before `init`, before `close`, and after both."""
    root = tmp_path_factory.mktemp("manual")
    (new := root / "new").mkdir()
    losses, _ = simulated(MOTOR, years=range(2021, 2026))
    losses.to_csv(new / "losses.csv", index=False)
    motor = square()
    motor.to_csv(new / "triangles.csv", index=False)
    motor.query("origin + age / 12 <= 1998").to_csv(new / "triangle.csv", index=False)

    due = shutil.copytree(new, root / "due")
    runoff.close(project(due / "reserves", losses, QUICK_MODELS).root, "2024-12-31")
    closed = shutil.copytree(due, root / "closed")
    runoff.close(closed / "reserves")
    return root


def start_of(page):
    commands = commands_run(page)
    if any(words[1:2] == ["init"] for words in commands):
        return "new"
    closes = any(words[1:2] == ["close"] and "--line" not in words for words in commands)
    return "due" if closes else "closed"


@pytest.mark.parametrize("page", [page for page in PAGES if needs_following(page)], ids=str)
def test_a_page_can_be_followed_from_top_to_bottom(page, starts, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(starts / start_of(page), tmp_path / "desk"))
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # Workers would take longer to start than to fit.
    names = {}
    for block in page.blocks():
        if block.language == "python":
            exec(compile(block.text, block.place, "exec"), names)
        elif block.language == "sql":
            assert not runoff.sql(block.text, "reserves").empty, block.place
        for program, *arguments in filter(is_run, block.commands()):
            assert program == "runoff", f"{block.place}: {program} is not in NOT_RUN"
            inside = getattr(_parser().parse_args(arguments), "project", None) == "."
            with chdir("reserves" if inside else "."):
                finished = cli(*arguments)
            assert finished.code == 0, f"{block.place}: {arguments}\n{finished.err}"


@pytest.mark.parametrize(
    "words",
    [words for page in PAGES for words in page.commands() if not is_run(words)],
    ids=" ".join,
)
def test_a_command_that_is_not_run_here_exists(words):
    match words:
        case ["runoff", command, *_]:
            assert _parser().parse_args(words[1:]).run.__name__ == command
        case ["python", script, *_]:
            assert (ROOT / script).is_file()
        case _:  # They install and test the project, as its continuous integration does.
            steps = (ROOT / ".ci" / "run").read_text(encoding="utf-8").replace(" --quiet", "")
            assert f"{' '.join(words)}\n" in steps
