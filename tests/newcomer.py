"""What a new user does with a file of their own, and the files that they bring."""

import csv
import tomllib
from functools import reduce

import pytest
import xlsxwriter

import runoff
from runoff.checks.new_project import start_project
from runoff.warehouse.questions import Question, toml
from runoff.warehouse.store.project import Project


def write_csv(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return path


def write_workbook(path, sheets, **options):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd", **options}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
    return path


def saved(folder, frame, name="export.csv", **dialect):
    frame.to_csv(folder / name, index=False, **dialect)
    return folder / name


def started(path):
    """The project that `init --from` makes of a file."""
    return Project(runoff.init(path.parent / f"project-{path.name}", source=path))


def started_and_checked(path):
    """That project, and the check that `init` has itself made by the settings that it wrote."""
    root, checked = start_project(path.parent / f"project-{path.name}", path)
    return Project(root), checked


def by_hand(path, settings=""):
    """A project with that file in its inbox, and settings that were typed."""
    project = Project.create(path.parent / f"typed-{path.name}", settings)
    (project.inbox / f"claims-{path.name}").write_bytes(path.read_bytes())
    return project


def settings_of(project):
    return tomllib.loads(project.settings_file.read_text(encoding="utf-8"))


def write_settings(project, settings):
    def lines(table, prefix=""):
        for key, value in table.items():
            if isinstance(value, dict):
                yield from lines(value, f"{prefix}{toml(key)}.")
            else:
                yield f"{prefix}{toml(key)} = {toml(value)}"

    project.settings_file.write_text("\n".join(lines(settings)), encoding="utf-8")


def question(project):
    """What `check` stops to ask."""
    with pytest.raises(Question) as raised:
        runoff.check(project.root)
    return raised.value


def answer(project, lines):
    """Change the settings as one answer to a question says."""
    settings = settings_of(project)
    for key, value in lines.items():
        parts, table = [], tomllib.loads(f"{key} = 0")
        while table:
            [(part, table)] = table.items()
            parts.append(part)
        section = reduce(lambda inner, part: inner.setdefault(part, {}), parts[:-1], settings)
        section.pop(parts[-1], None)
        if value is not None:
            section[parts[-1]] = value
    write_settings(project, settings)


def uncomment(project, start_of_line):
    text = project.settings_file.read_text(encoding="utf-8")
    assert text.count(f"# {start_of_line}") == 1, text
    project.settings_file.write_text(text.replace(f"# {start_of_line}", start_of_line), "utf-8")


def closed(project, models=("mack",)):
    """The selected totals of a stored run that has its report. Few models keep it short."""
    answer(project, {"reserving.models": list(models)})
    result = runoff.close(project.root)
    assert (result.failed_lines, result.errors) == ((), ())
    assert (result.folder / "report.html").stat().st_size > 0
    return result.totals.query("selected").set_index("line"), result.warnings
