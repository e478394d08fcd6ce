"""The screen Factors: link ratios to strike out, and averages to pick or type over."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from runoff.app.choices import ratios
from runoff.app.choices.averages import AverageAtAge, averages_of, offered, with_factors
from runoff.app.choices.models import with_model
from runoff.app.choices.options import with_options_chosen
from runoff.app.grid import Cell, Grid, GridRow, address, claims_of, figure, label, number
from runoff.app.origins import OriginRows
from runoff.app.reach import reach
from runoff.app.review import Review
from runoff.app.screen import Act, Action, Screen, View
from runoff.app.screens.ladder import Ladder, model_of
from runoff.models.base.pattern_model import PatternModel
from runoff.models.core.arrays import Mask, Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.periods import span_between
from runoff.models.development.exclusions import EXCLUDED, Excluding, Exclusion
from runoff.models.development.factors import DevelopmentFactors, FactorOptions
from runoff.models.development.patterns import cumulative_factors
from runoff.reports.heatmaps import ratio_colours
from runoff.warehouse.errors import InputError

_OPTIONS = (*AverageAtAge._fields, "factors", "pattern")
_WINDOWS = {1: "24, 12", 3: "8, 4", 4: "6, 3", 6: "6, 4", 12: "5, 3"}
"""The usual windows, by the months of a development period."""
_RIGHT = ("Ultimate", "Against run", "Against last")
_AGAINST_RUN = "This model's ultimate less its own in the run."
_AGAINST_LAST = "This model's ultimate less the one booked at the last close, without new origins."


class _Factors(Ladder):
    @property
    def ages(self) -> list[int]:
        return list(self.triangle.ages[:-1].tolist())

    @property
    def options(self) -> FactorOptions | None:
        return self.model if isinstance(self.model, FactorOptions) else None

    @property
    def averages(self) -> list[AverageAtAge]:
        return averages_of(self.options or FactorOptions(), len(self.ages))

    @property
    def typed(self) -> dict[int, float]:
        """The factors that are given, by their ages."""
        if self.options is None:
            return {}
        if not self.options.pattern:
            return dict(self.options.factors)
        return dict(zip(self.ages, self.options.chosen(self.triangle).tolist(), strict=True))

    def survey(self, **options: Any) -> DevelopmentFactors:
        """The model's own factors by these options, as it may restate the cells first."""
        chosen = FactorOptions(exclude=self.exclusions, **options)
        if isinstance(self.model, PatternModel):
            with suppress(Refusal):
                model = self.model.model_copy(update=dict(chosen))
                return model.ladder(self.triangle, self.fit.measure)
        return chosen.survey(self.triangle, self.fit.measure)

    @cached_property
    def selected(self) -> DevelopmentFactors:
        """By the chosen averages, and without the typed factors."""
        options = self.options or FactorOptions()
        return self.survey(**{option: getattr(options, option) for option in AverageAtAge._fields})

    @cached_property
    def struck(self) -> Mask:
        reasons = Excluding(exclude=self.exclusions).excluded(self.triangle, self.fit.measure)
        return np.char.startswith(reasons[:, 1:].astype(str), EXCLUDED)

    @cached_property
    def origins(self) -> OriginRows:
        return OriginRows.as_in(self.triangle, self.review.triangle(self.line))

    @cached_property
    def at_last_close(self) -> dict[int, float]:
        """The model's factors then, by their ages."""
        stored = self.review.stored(self.line)
        if not stored.earlier_runs:
            return {}
        rows = stored.portfolio.rows(stored.earlier_runs[-1], "diagnostics", self.line)
        of_model = (self.fit.model, self.fit.measure, "factor")
        by_step = {
            row["item"]: row["value"]
            for row in rows
            if (row["model"], row["measure"], row["name"]) == of_model
        }
        steps = {f"{start}-{end}": start for start, end in pairwise(self.triangle.ages.tolist())}
        return {age: by_step[step] for step, age in steps.items() if by_step.get(step)}

    def windows(self, view: View) -> list[int]:
        text = view.get("windows") or _WINDOWS.get(self.triangle.step, "5, 3")
        return [int(count) for count in re.findall(r"[1-9]\d{0,2}", text)][:4]

    def choose(self, averages: list[AverageAtAge], typed: dict[int, float]) -> None:
        if self.options is None:
            raise InputError(f"{self.fit.name} has no factors to choose. Fit mack beside it.")
        review, line, models = self.review, self.line, self.alike(*_OPTIONS)
        draft = with_factors(review, line, models, averages, typed)
        if self.options.pattern and (beyond := self.options.beyond(self.triangle)):
            # The pattern gives way to typed factors, which end at the last age.
            tail = {"tail": {"factors": list(map(float, beyond)), "se": 0}}
            draft = with_options_chosen(review, line, models, "tail", tail, draft)
        review.change(draft)


def show(review: Review, view: View) -> dict[str, Any]:
    factors = _Factors.of(review, view)
    line, fit, plan = factors.line, factors.fit, factors.plan
    result = review.now.of_model(fit)
    steps = [f"{a}\N{EN DASH}{b}" for a, b in pairwise(factors.triangle.ages.tolist())]
    right = _ultimates(factors, result.ultimate, "stale" if result.is_stale else "")
    foot = [
        GridRow([*cells, *[Cell()] * len(_RIGHT)], look) for cells, look in _foot(factors, view)
    ]
    foot[-1] = GridRow([*foot[-1].cells[: -len(_RIGHT)], *right[-1]], "total")
    rows = [GridRow([*cells, *sums]) for cells, sums in zip(_ratios(factors), right, strict=False)]
    heads = [label("Origin"), *map(Cell, [*steps, *_RIGHT])]

    any_ratio = Exclusion(origin="..", measure=fit.measure)
    obeying = [
        other.name
        for other in plan.published
        if isinstance(model := model_of(other), Excluding) and model.obeys(any_ratio, other.measure)
    ]
    said = [reach(review, line, "Struck ratios", obeying)]
    if factors.options:
        said.append(reach(review, line, "Averages and typed factors", factors.alike(*_OPTIONS)))
    fitted = [other.name for other in plan.published]
    triangle = review.triangle(line)
    reserve = None
    if result.ultimate is not None and triangle.paid is not None:
        reserve = float((result.ultimate - triangle.latest("paid")).sum())
    return {
        "grid": Grid("factors", heads, rows, foot, right=len(_RIGHT)),
        "fit": fit,
        "models": {name: name for name in fitted},
        "addable": factors.addable,
        "windows": ", ".join(map(str, factors.windows(view))) if factors.options else None,
        "other_periods": _other_periods(factors),
        "reach": said,
        "warnings": factors.forecast.warnings if factors.forecast else (),
        "model_result": result,
        "model_reserve": reserve,
        "poll": result.is_stale,
    }


def _other_periods(factors: _Factors) -> str | None:
    """The periods by which the model could be fitted in place of its present ones."""
    months = factors.plan.period_months
    if factors.options is None or months >= 12:
        return None
    short = {1: "months", 3: "quarters"}.get(months, f"periods of {months} months")
    return short if factors.fit.options["annual"] else "years"


def _ratios(factors: _Factors) -> Iterator[list[Cell]]:
    """The label and the link ratios of each row."""
    triangle, style, origins = factors.triangle, factors.review.style, factors.origins
    links = factors.selected.ratios
    shades = ratio_colours(links.values, factors.survey().factors)
    earlier = len(origins.labels) - len(triangle.origins)
    if earlier:
        yield [label(origins.labels[0]), *[Cell()] * len(factors.ages)]
    ages, periods = triangle.ages.tolist(), dict[int, str]()
    for row, start in enumerate(triangle.starts.tolist()):
        span = origins.span(row + earlier)
        of_origin = claims_of(factors.line, span)
        cells = [label(origins.labels[row + earlier], claims=of_origin)]
        for step, is_observed in enumerate(links.observed[row].tolist()):
            if not is_observed:
                cells.append(Cell())
                continue
            first = start + ages[step]
            if first not in periods:
                periods[first] = span_between(first, first + triangle.step, triangle.year_end)
            value, reason = float(links.values[row, step]), links.reasons[row, step]
            look = "struck" if factors.struck[row, step] else "unused" if reason else ""
            cells.append(
                Cell(
                    "\N{EN DASH}" if np.isnan(value) else style.write(value, "ratio"),
                    None if np.isnan(value) else value,
                    key=f"{row} {step}",
                    do="strike",
                    claims=f"{of_origin}&period={periods[first]}",
                    look=look,
                    colour="" if look else shades[row][step],
                    hint=reason,
                )
            )
        yield cells


def _ultimates(factors: _Factors, ultimate: Vector | None, look: str) -> list[list[Cell]]:
    """For each row and then the total: the model's ultimate, against its own and last close's."""
    review, line, origins = factors.review, factors.line, factors.origins
    now = origins.sums(ultimate)
    against_run = now - origins.sums(review.refits(line).fits.stored_ultimate(factors.fit))
    against_last = origins.since(ultimate, review.last_ultimates(line))[1]
    spans = [*map(origins.span, range(len(origins.labels))), None]
    return [
        [
            figure(review.style, now[row], claims=claims_of(line, span), look=look),
            figure(review.style, against_run[row], "signed", look=look, hint=_AGAINST_RUN),
            figure(review.style, against_last[row], "signed", look=look, hint=_AGAINST_LAST),
        ]
        for row, span in enumerate(spans)
    ]


def _foot(factors: _Factors, view: View) -> Iterator[tuple[list[Cell], str]]:
    style, ages, typed, in_use = factors.review.style, factors.ages, factors.typed, factors.averages

    def cells(values: Any, **more: str) -> list[Cell]:
        return [figure(style, value, "ratio", **more) for value in values]

    if factors.options is None:
        yield [label(AverageAtAge().title), *cells(_known(factors.survey()))], ""
        return
    for average in offered(factors.windows(view), in_use):
        name = " ".join(map(str, average))
        row = [label(average.title, key=f"{name}:", do="pick", hint="Picks it for all ages.")]
        for step, value in enumerate(_known(factors.survey(**average.options))):
            is_chosen = in_use[step] == average and ages[step] not in typed
            look = "chosen" if is_chosen else ""
            row.append(figure(style, value, "ratio", key=f"{name}:{step}", do="pick", look=look))
        yield row, ""
    if last := factors.at_last_close:
        row = [label("Last close", key="last:", do="pick", hint="Types them in for all ages.")]
        row += [
            figure(style, last.get(age), "ratio", key=f"last:{step}", do="pick")
            for step, age in enumerate(ages)
        ]
        yield row, ""
    row = [label("Typed", hint="Type or paste factors in this row. Delete takes one out.")]
    for step, age in enumerate(ages):
        look = "chosen" if age in typed else ""
        row.append(figure(style, typed.get(age), "ratio", key=str(step), edit="type", look=look))
    yield row, ""

    estimates = zip(ages, _known(factors.selected), strict=True)
    selected = np.array([typed.get(age, estimate) for age, estimate in estimates])
    forecast, tail = factors.forecast, getattr(factors.model, "tail", None)
    tail_factor = forecast.diagnostics.get("tail_factor", 1.0) if forecast else np.nan
    assert isinstance(tail_factor, float)
    before_tail = len(ages)
    if tail and tail.attach_age in ages:
        before_tail = ages.index(tail.attach_age)
    replaced = cells(selected[before_tail:], look="unused", hint="The tail replaces it.")
    yield [label("Selected"), *cells(selected[:before_tail]), *replaced], "sum"
    cumulative = cumulative_factors(selected[:before_tail])[: before_tail + 1] * tail_factor
    title = (
        "Cumulative"
        if tail_factor == 1
        else f"Cumulative, tail {style.write(tail_factor, 'ratio')}"
    )
    yield (
        [
            label(title if forecast else "Cumulative"),
            *cells([*cumulative, *[None] * len(ages)][: len(ages)]),
        ],
        "",
    )


def _known(ladder: DevelopmentFactors) -> Vector:
    return np.where(ladder.unusable | ladder.from_nothing, np.nan, ladder.factors)


def strike(review: Review, view: View, action: Action) -> None:
    """Strike the ratios out or, if the first is struck already, put them back."""
    factors = _Factors.of(review, view)
    rows, steps = factors.struck.shape
    keys = np.array([[f"{row} {step}" for step in range(steps)] for row in range(rows)])
    chosen = np.isin(keys, list(action.cells)) & factors.selected.ratios.observed
    where = review, factors.line, factors.triangle, factors.fit.measure
    if factors.struck[keys == action.first].any():
        review.change(ratios.with_restored(*where, chosen))
    else:
        review.change(ratios.with_struck(*where, chosen & ~factors.struck))


def pick(review: Review, view: View, action: Action) -> None:
    """Choose an average, or last close's factor, for some ages. A row's label stands for all."""
    factors = _Factors.of(review, view)
    averages, typed, name = factors.averages, factors.typed, action.first.partition(":")[0]
    by_name = {" ".join(map(str, it)): it for it in offered(factors.windows(view), averages)}
    for step, age in enumerate(factors.ages):
        if action.first != f"{name}:" and f"{name}:{step}" not in action.cells:
            continue
        if name in by_name:
            averages[step] = by_name[name]
            typed.pop(age, None)
        elif name == "last" and age in factors.at_last_close:
            typed[age] = round(factors.at_last_close[age], 6)
    factors.choose(averages, typed)


def type_in(review: Review, view: View, action: Action) -> None:
    factors = _Factors.of(review, view)
    typed = factors.typed
    for step, age in enumerate(factors.ages):
        if (text := action.cells.get(str(step))) is None:
            continue
        if not text.strip():
            typed.pop(age, None)
        elif (factor := number(text)) > 0:
            typed[age] = factor
        else:
            raise InputError(f"A factor is above zero, and {text.strip()} is not.")
    factors.choose(factors.averages, typed)


def change_periods(review: Review, view: View, action: Action) -> None:
    """Fit by years, or by the calendar's periods. What was chosen by age does not carry over."""
    factors = _Factors.of(review, view)
    line, models, averages = factors.line, factors.alike(*_OPTIONS), factors.averages
    kept = averages[:1] if len(set(averages)) == 1 and not averages[0].last else [AverageAtAge()]
    draft = with_factors(review, line, models, kept, {})
    annual = {"annual": not factors.fit.options["annual"]}
    review.change(with_options_chosen(review, line, models, "periods", annual, draft))


def fit_too(review: Review, view: View, action: Action) -> str:
    line = review.line_in(view)
    review.change(with_model(review, line, action.first))
    return address("", line=line, model=action.first)


_ACTIONS: dict[str, Act] = {
    "strike": strike,
    "pick": pick,
    "type": type_in,
    "periods": change_periods,
    "fit": fit_too,
}
SCREEN = Screen("factors", "Factors", show, _ACTIONS, layout=Ladder.layout)
