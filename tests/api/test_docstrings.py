"""Everything public describes its arguments, and has an example that runs."""

import dataclasses
import doctest
import inspect
import re
import shutil

import pandas as pd
import pytest

import runoff
import runoff.models

from support import project

PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in (runoff, runoff.models)
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name)) or inspect.isclass(value)
}
TOO_SLOW_TO_RUN = {"runoff.demo", "runoff.review", "runoff.serve"}

PAID = {
    2019: [400, 700, 850, 900, 910, 910],
    2020: [440, 760, 930, 990, 1000],
    2021: [420, 750, 900, 960],
    2022: [480, 830, 1020],
    2023: [500, 900],
    2024: [520],
}
SETTINGS = """
[calendar]
months = 12
[reserving]
models = ["mack"]
"""

every_name = pytest.mark.parametrize("name", PUBLIC)


def docstring(name):
    """Not an inherited one."""
    return inspect.cleandoc(PUBLIC[name].__doc__ or "")


def section(name, title):
    """The indented lines under a Google-style heading."""
    match = re.search(rf"^{title}:\n((?:(?: {{4}}.*)?\n)*)", docstring(name) + "\n", re.MULTILINE)
    return match[1] if match else ""


def arguments(value):
    if inspect.isfunction(value):
        return list(inspect.signature(value).parameters)
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
    return list(getattr(value, "model_fields", ()))


@pytest.fixture(scope="module")
def closed_project(tmp_path_factory):
    """The project that the docstring of `runoff` describes."""
    opened = project(tmp_path_factory.mktemp("examples") / "reserves", None, SETTINGS)
    pd.DataFrame(
        {"line": "motor", "origin": origin, "age": 12 * years, "paid": paid}
        for origin, row in PAID.items()
        for years, paid in enumerate(row, start=1)
    ).to_csv(opened.inbox / "triangle.csv", index=False)
    for as_of in ("2023-12-31", "2024-12-31"):
        assert runoff.close(opened.root, as_of).failed_lines == ()
    return opened.root


@every_name
def test_every_argument_and_attribute_is_described(name):
    entries = section(name, "Args") + section(name, "Attributes")
    described = re.findall(r"^ {4}\*{0,2}(\w+)(?: \(.*?\))?:\s+\S", entries, re.MULTILINE)
    assert [argument for argument in arguments(PUBLIC[name]) if argument not in described] == []


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_a_function_says_what_it_returns(name):
    returns_nothing = inspect.signature(PUBLIC[name]).return_annotation is None
    assert bool(section(name, "Returns")) != returns_nothing


@every_name
def test_there_is_an_example_and_it_gives_what_it_shows(name, request, tmp_path, monkeypatch):
    assert ">>>" in section(name, "Examples")
    if '"reserves' in docstring(name):  # Each example has a copy, as some change the project.
        shutil.copytree(request.getfixturevalue("closed_project"), tmp_path / "reserves")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(docstring(name), {}, name, None, 0)
    is_skipped = any(example.options.get(doctest.SKIP) for example in test.examples)
    assert is_skipped == (name in TOO_SLOW_TO_RUN)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    report = []
    results = doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=report.append)
    assert not results.failed, "".join(report)
