"""The tables of what the result rests on: judgements, checks, runs and input files."""

import json
from collections.abc import Sequence
from typing import Any

from runoff.reports.line_data import LineData, model_name
from runoff.reports.report_data import ReportData
from runoff.reports.table import LINE, Column, Exhibit, summed
from runoff.reports.tree import repeats
from runoff.warehouse.rows import Row, grouped
from runoff.warehouse.store.schemas import PLAUSIBILITY

_JUDGEMENTS = {
    "include": "Included",
    "weights": "Weights",
    "exclude": "Excluded",
    "override": "Override",
    "estimate": "Estimate of the event",
    "add": "Management adjustment",
}

ORDER_OF_EFFECTS = (
    "Each effect is measured with the earlier judgements and without the later ones, in the order "
    "options, weights, exclusions, overrides, estimates, adjustments. So a new judgement can move "
    "the effect of an old one, and one that a later judgement makes needless still shows an effect."
)


def judgements(line: LineData) -> Exhibit:
    """The judgements in force, each with its reason and its effect on the reserve."""
    rows = [row for member in line.members or [line] for row in member.rows("judgements")]
    if line.members:
        rows = repeats.judgements(line.name, rows)
    for row in (row for row in rows if not row.get("depth")):
        terms = json.loads(row["terms"])
        if row["kind"] == "options":
            row["what"] = f"Options of {terms['model']}: {_in_words(terms['options'])}"
        elif row["kind"] == "accept":
            row["what"] = "Accepted: a result that the line's history does not support"
        else:
            row["what"] = f"{_JUDGEMENTS[row['kind']]}: {_in_words(terms)}"
        if not line.members and row["given_for"] not in (None, line.name):
            row["what"] += ", a share of that" if row["kind"] == "add" else ""
            row["what"] += f" for {row['given_for']}"
    columns = [Column("what", "Judgement", "text"), Column("reason", "Reason", "text")]
    effect = summed("effect", "Effect on the reserve", "signed")
    columns = [LINE, *columns, Column("holds_from", "From", "date"), effect]
    return Exhibit(columns, rows, "Total", is_detail_folded=True)


def _in_words(terms: Any) -> str:
    if isinstance(terms, dict):
        return ", ".join(
            f"{key} ({_in_words(value)})"
            if isinstance(value, dict)
            else f"{key} {_in_words(value)}"
            for key, value in terms.items()
        )
    if isinstance(terms, list):
        return ", ".join(map(_in_words, terms))
    return f"{terms:,.15g}" if isinstance(terms, float) else str(terms)


def remarks(line: LineData) -> Exhibit:
    """Failed checks and the models' warnings. A doubtful fit is among the failed checks."""
    rows: list[Row] = [
        {"source": row["check_name"].replace("_", " "), "severity": row["severity"]}
        | {"text": row["message"]}
        for row in line.failed_checks
    ]
    warned = (
        row for row in line.warnings if row["model"] != "booked" or row["item"] == PLAUSIBILITY
    )
    rows += [
        {"source": ", ".join(map(model_name, warning_rows)), "severity": "warning", "text": text}
        for text, warning_rows in grouped(warned, lambda row: row["text"]).items()
    ]
    columns = [Column("severity", "Severity", "text"), Column("source", "Check or model", "text")]
    rows = [row | {"line": line.name} for row in rows]
    of_members = [row for member in line.members for row in remarks(member).rows]
    rows += repeats.remarks(line.name, of_members, line.portfolio.segments)
    return Exhibit([LINE, *columns, Column("text", "Finding", "text")], rows, is_detail_folded=True)


def points(report: ReportData) -> Exhibit:
    rows = [{"line": point.line, "text": point.text} for point in report.points]
    return Exhibit([LINE, Column("text", "What needs a look", "text")], rows)


def provenance(report: ReportData) -> Exhibit:
    """The audit details of this run, and of any other that is the source of a line's result."""
    rows: list[Row] = []
    for run in report.runs:
        manifest = run.manifest
        run_lines = [line for line in report.lines if line.run is run]
        compared = report.past.priors(run).values()
        priors = sorted({prior.title.removeprefix("run ") for prior in compared})
        items: Sequence[tuple[str, object]] = [
            ("Made (UTC)", manifest["created_at"][:16].replace("T", " ")),
            ("Made by", run.created_by),
            ("Lines", report.in_short([line.name for line in run_lines])),
            ("Reason", manifest["reason"]),
            ("Replayed", "yes, after the event" if manifest["replayed"] else None),
            ("Supersedes", manifest["supersedes"]),
            ("Compared with", ", ".join(priors)),
            ("Approved by", report.approval(run) or "nobody when this report was made"),
            (
                "Versions",
                ", ".join(f"{name} {version}" for name, version in manifest["versions"].items()),
            ),
            *(
                ("Input", f"{load['file']}: rows {load['rows']:,}, SHA-256 {load['file_sha256']}")
                for load in manifest["loads"]
            ),
        ]
        rows += [{"run": run.id, "item": item, "value": value} for item, value in items if value]
    columns = [Column(key, key.capitalize(), "text") for key in ("run", "item", "value")]
    return Exhibit(columns, rows)
