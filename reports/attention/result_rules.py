"""The rules on this close's result: whether there is one, and how far it can be trusted."""

from collections.abc import Iterator

from runoff.models.core.text import listing
from runoff.reports.attention.point import LARGE_SHARE, MATERIAL_SHARE, Point, Rank, reserve_size
from runoff.reports.data.trail import Trail
from runoff.reports.line_data import SELECTED, LineData, model_name
from runoff.reports.style import Style
from runoff.warehouse.config.judgements import Accept
from runoff.warehouse.results import method_change
from runoff.warehouse.rows import Row, grouped

OPEN_CLAIMS = Trail("reserves")


def failures(line: LineData) -> Iterator[Point]:
    """Report a line that has no result or no reserve, or whose latest rerun failed.

    What has stopped a whole line is said of the line, and not of each segment.
    """
    if line.members and not line.errors:
        yield from (point for member in line.members for point in failures(member))
        return
    why = " ".join(line.errors[:1])
    if line.total is None:
        text = f"The {line.noun} has no result, and the totals leave it out. {why}"
    elif line.reserve is None:
        text = "The line has no paid amounts and so no reserve. The totals leave it out."
    elif line.attempt.id != line.run.id:
        text = (
            f"The {line.noun} failed in run {line.attempt.id}, so run {line.run.id} still stands. "
            f"{why}"
        )
    else:
        return
    yield Point(Rank.NO_RESULT, line.name, text, trail=Trail("findings", checks=line.stopped_by))


def disagrees(reserve: float, selected: Row) -> bool:
    """Whether `reserve` is over a tenth from the `selected` total's, and outside its 90% range."""
    low, high = (
        selected["reserve"] if selected[quantile] is None else selected[quantile]
        for quantile in ("q05", "q95")
    )
    is_far = abs(reserve - selected["reserve"]) > LARGE_SHARE * abs(selected["reserve"])
    return is_far and not low <= reserve <= high


def disagreement(line: LineData, style: Style) -> Iterator[Point]:
    """Report each model that `disagrees` with the reserve.

    Doubtful fits are left out, and so is the model on which the reserve is based.
    """
    selected = line.models[0]
    outlying_reserves = {
        model_name(row): row["reserve"]
        for row in line.models[1:]
        if not row["doubtful"]
        and model_name(row) != line.run.base_model(line.name)
        and disagrees(row["reserve"], selected)
    }
    if outlying_reserves:
        names = sorted(
            outlying_reserves, key=lambda name: -abs(outlying_reserves[name] - selected["reserve"])
        )
        comparison = ", ".join(
            f"{name} gives {style.amount(outlying_reserves[name])}" for name in names[:3]
        )
        text = (
            f"The models disagree: against the reserve of {style.amount(selected['reserve'])}, "
            f"{comparison}."
        )
        gap = outlying_reserves[names[0]] - selected["reserve"]
        yield Point(Rank.MATERIAL, line.name, text, gap, OPEN_CLAIMS)


def unreliable_results(line: LineData, style: Style) -> Iterator[Point]:
    """Report doubtful fits, a standard error above the reserve, and negative reserves."""
    if doubtful := [model_name(row) for row in line.models if row["doubtful"]]:
        text = f"The fit of {listing(doubtful)} is doubtful. The reserve does not rest on it."
        yield Point(Rank.WARNING, line.name, text, reserve_size(line))
    if (standard_error := line.models[0]["se"] or 0.0) > reserve_size(line) > 0:
        text = f"The standard error of {style.amount(standard_error)} is larger than the reserve."
        yield Point(Rank.MATERIAL, line.name, text, standard_error, OPEN_CLAIMS)
    negative_years = [
        row
        for row in line.by_year
        if line.sign * row["reserve"] < -MATERIAL_SHARE * reserve_size(line)
    ]
    if negative_years:
        amount = sum(row["reserve"] for row in negative_years)
        years = listing([row["year"] for row in negative_years])
        text = f"The reserve of {years} is negative: {style.amount(amount)}."
        if line.sign < 0:
            text = f"Recoveries of {years} are expected to be paid back: {style.amount(amount)}."
        trail = Trail("reserves", f"{negative_years[0]['year']}..{negative_years[-1]['year']}")
        yield Point(Rank.MATERIAL, line.name, text, amount, trail)


def judgements(line: LineData, style: Style) -> Iterator[Point]:
    """Report judgements that together move the reserve by more than a tenth."""
    selected = line.models[0]
    unjudged = selected["reserve_without_judgements"]
    if unjudged is not None and abs(
        effect := selected["reserve"] - unjudged
    ) > LARGE_SHARE * reserve_size(line):
        text = (
            f"Judgement {'raises' if effect > 0 else 'lowers'} the reserve by "
            f"{style.amount(abs(effect))}, from {style.amount(unjudged)}."
        )
        yield Point(Rank.MATERIAL, line.name, text, effect, OPEN_CLAIMS)


def warnings(line: LineData, _: Style) -> Iterator[Point]:
    """Report failed checks, and the warnings of the selected model.

    The suites "records" and "models" are left to the table of checks: every close has some odd
    records within their tolerance.
    """
    model_warnings = [
        (_beside_effects(line, row), reserve_size(line)) for row in line.warnings if row["selected"]
    ]
    checks = [
        (row["message"], _at_stake(line, row["check_name"]))
        for row in line.failed_checks
        if row["suite"] not in ("records", "models") and row["check_name"] != method_change.CHECK
    ]
    for text, amount in [*checks, *model_warnings]:
        rank = Rank.MATERIAL if text.startswith(Accept.PREFIX) else Rank.WARNING
        yield Point(rank, line.name, text, amount)


def _at_stake(line: LineData, check: str) -> float:
    """The sum of the negative amounts that a check of signs has found, or else the reserve."""
    if check == "expense_sign":  # It is of the whole line, though it stands under one segment.
        column, names = "expense", line.run.whole_lines[line.level.line]
    elif check == "net_reserve":
        column, names = "net_reserve", [line.name]
    else:
        return reserve_size(line)
    rows = (
        row for name in names for row in line.portfolio.rows(line.run, "reserves", name, SELECTED)
    )
    by_origin = grouped(rows, lambda row: row["origin"]).values()
    return sum(min(sum(row[column] or 0.0 for row in parts), 0.0) for parts in by_origin)


def _beside_effects(line: LineData, warning: Row) -> str:
    """An option can be idle in the result, though its judgement had an effect at its own stage."""
    text = str(warning["text"])
    if warning["item"] != "unused_option":
        return text
    of_options = [
        row for row in line.rows("judgements") if row["kind"] in ("options", "exclude", "override")
    ]
    if not any(row["effect"] for row in of_options[:-1]):
        return text
    return f"{text} Any effect shown under Judgements is measured before the later ones."
