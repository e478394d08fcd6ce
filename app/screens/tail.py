"""The screen Tail: each candidate with its fit and its effect, to pick one from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from runoff.app.choices.options import with_options_chosen
from runoff.app.draft.wording import of_value
from runoff.app.grid import Cell, Grid, GridRow, figure, label, number
from runoff.app.reach import reach
from runoff.app.review import Review
from runoff.app.screen import Act, Action, Screen, View
from runoff.app.screens.factors import fit_too
from runoff.app.screens.ladder import Ladder, model_of
from runoff.app.screens.tail_charts import CURVE_NAMES, charts
from runoff.models.base.annual import AnnualModel
from runoff.models.base.model import Model, TriangleModel
from runoff.models.core.arrays import Vector
from runoff.models.core.errors import Refusal
from runoff.models.core.triangle import Triangle
from runoff.models.development.exclusions import Excluding
from runoff.models.development.tail import LARGE_TAIL, AppliedTail, Tail
from runoff.models.development.tail_curves import CURVES
from runoff.tasks.fit_worker import Fit
from runoff.warehouse.config.base import OptionError, with_options
from runoff.warehouse.errors import InputError

_AGES = ("from_age", "to_age", "attach_age")
_LEAST_FACTOR = 0.5
"""Below it, what was typed is more likely a percentage to add."""

type Wanted = dict[str, Any]
"""A model's options for its tail as TOML holds them, with None for a default."""


@dataclass(frozen=True, eq=False)
class _TailEffect:
    """What a model gives with one candidate. A sampled model has figures only for its own tail."""

    applied: AppliedTail | None = None
    factor: float | None = None
    amount: float | None = None
    """The part of the reserve that is tail."""
    ultimate: Vector | None = None
    refusal: str = ""
    remark: str = ""


class _Tails(Ladder):
    @property
    def options(self) -> tuple[str, ...]:
        """The model's options that set its tail."""
        if self.fit.model == "neuhaus":
            return "tail", "tail_factor"
        return ("tail",) if isinstance(self.model, TriangleModel) else ()

    @property
    def has_curves(self) -> bool:
        return isinstance(self.model, TriangleModel)

    @cached_property
    def stated(self) -> dict[str, Any]:
        """The keys of the table `tail` that the model has now."""
        tail = getattr(self.model, "tail", None)
        return tail.model_dump(mode="json", exclude_defaults=True) if isinstance(tail, Tail) else {}

    @cached_property
    def periods(self) -> Triangle:
        """The triangle whose development periods the tail follows."""
        if isinstance(self.model, AnnualModel):
            return self.model.since_start(self.review.refits(self.line).as_given(self.fit))
        return self.triangle

    @cached_property
    def offered_ages(self) -> dict[str, list[int]]:
        ages, fitted = self.periods.ages.tolist(), self.triangle
        attaching = [age for age in fitted.ages.tolist() if age >= fitted.origin_months]
        return dict(zip(_AGES, (ages[:-1], ages[1:], attaching), strict=True))

    def ages(self, view: View) -> dict[str, int]:
        """The ages at which the candidates are tried: the view's, or else the present tail's."""
        ages = {}
        for key, offered in self.offered_ages.items():
            by_text = {"": None} | {str(age): age for age in offered}
            if age := by_text.get(view.get(key, "stated"), self.stated.get(key)):
                ages[key] = age
        return ages

    def candidates(self, view: View) -> dict[str, Wanted]:
        """By their keys. The typed factor is among them only while there is one."""
        default, wanted = dict.fromkeys(self.options), dict[str, Wanted]()
        wanted["default"] = default
        wanted["none"] = default | {"tail": 1 if self.has_curves else False}
        if self.has_curves:
            for curve in CURVES:
                wanted[curve] = self._table("curve", curve, self.ages(view))
        factor = self.stated.get("factor") or getattr(self.model, "tail_factor", None)
        if factor and not self.is_in_use(wanted["none"]):
            wanted["typed"] = self.typed(view, factor)
        return wanted

    def typed(self, view: View, factor: float) -> Wanted:
        if not self.has_curves:
            return {"tail": None, "tail_factor": factor}
        ages = {key: age for key, age in self.ages(view).items() if key == "attach_age"}
        return self._table("factor", factor, ages)

    def _table(self, kind: str, value: str | float, ages: Mapping[str, int]) -> Wanted:
        """A tail keeps the `years` and `se` of one of its own kind."""
        more: dict[str, Any] = dict(ages)
        if kind in self.stated:
            more |= {key: self.stated[key] for key in ("years", "se") if key in self.stated}
        return {"tail": {kind: value} | more if more else value}

    def fit_with(self, wanted: Wanted) -> Fit:
        """Raises an `OptionError` if the options do not go together."""
        others = {key: value for key, value in self.fit.options.items() if key not in wanted}
        given = {key: value for key, value in wanted.items() if value is not None}
        model = with_options(self.fit.model, others | given)
        dumped = model.model_dump(mode="json", include=set(wanted))
        return replace(self.fit, options=self.fit.options | dumped)

    def is_in_use(self, wanted: Wanted) -> bool:
        try:
            return model_of(self.fit_with(wanted)) == self.model
        except OptionError:
            return False

    def outcome(self, wanted: Wanted) -> _TailEffect:
        try:
            fit = self.fit_with(wanted)
        except OptionError as error:
            return _TailEffect(refusal=error.problem)
        applied, refusal = None, ""
        try:
            if isinstance(model := self._as_applied(model_of(fit)), TriangleModel):
                model.before_tail(self.periods)
                applied = model.extension(self.periods, fit.measure)
        except Refusal as error:
            refusal = str(error)
        if fit.is_sampled:
            ultimate = self.review.now.of_model(fit).ultimate if self.is_in_use(wanted) else None
            return _TailEffect(
                applied, applied.factor if applied else None, None, ultimate, refusal
            )
        result = self.review.now.of_model(fit)
        if result.ultimate is None:
            return _TailEffect(
                refusal=(result.problem or "").removeprefix(f"{fit.name} has no result. ")
            )
        forecast = self.review.now.forecast(fit)
        factor = forecast.diagnostics.get("tail_factor")
        if not isinstance(factor, float):
            factor = wanted.get("tail_factor") or (None if forecast.tail.any() else 1.0)
        amount = float(forecast.tail.sum())
        remark = result.problem or " ".join(applied.warnings if applied else ())
        return _TailEffect(applied, factor, amount, result.ultimate, remark=remark)

    @cached_property
    def observed(self) -> Vector | None:
        """The factors that a curve is fitted to."""
        model = self._as_applied(self.model)
        try:
            if isinstance(model, TriangleModel):
                ladder = model.ladder(self.periods, self.fit.measure)
                return ladder.factors if ladder else None
        except Refusal:
            pass
        return None

    def _as_applied(self, model: Model) -> Model:
        """Without the exclusions that lie outside the fitted triangle."""
        if not isinstance(model, Excluding):
            return model
        rules = tuple(rule for rule in model.exclude if rule.matches(self.periods))
        return model.model_copy(update={"exclude": rules})

    def choose(self, wanted: Wanted) -> None:
        if not self.options:
            raise InputError(f"{self.fit.name} has no tail to choose.")
        if any(wanted.values()) and (refusal := self.outcome(wanted).refusal):
            raise InputError(f"{refusal} Nothing was changed.")
        models = self.alike(*self.options)
        self.review.change(with_options_chosen(self.review, self.line, models, "tail", wanted))


def show(review: Review, view: View) -> dict[str, Any]:
    tails = _Tails.of(review, view)
    fit, fitted = tails.fit, [it.name for it in tails.plan.published]
    shown: dict[str, Any] = {
        "fit": fit,
        "models": {name: name for name in fitted},
        "addable": tails.addable,
        "grid": None,
    }
    if not tails.options:
        return shown
    candidates, ages = tails.candidates(view), tails.ages(view)
    outcomes = {key: tails.outcome(wanted) for key, wanted in candidates.items()}
    result = review.now.of_model(fit)
    plots = []
    if (observed := tails.observed) is not None and len(observed):
        curves = [it.applied.curve for it in outcomes.values() if it.applied and it.applied.curve]
        chosen = next((name for name in CURVES if tails.is_in_use(candidates[name])), None)
        plots = charts(tails.periods, observed, curves, ages, chosen)
    return shown | {
        "grid": _grid(tails, candidates, outcomes, result.is_stale),
        "charts": plots,
        "ages": ages,
        "offered_ages": tails.offered_ages if tails.has_curves else None,
        "reach": reach(review, tails.line, "Tails chosen here", tails.alike(*tails.options)),
        "model_result": result,
        "poll": result.is_stale,
    }


def _grid(
    tails: _Tails, candidates: dict[str, Wanted], outcomes: dict[str, _TailEffect], is_stale: bool
) -> Grid:
    style, triangle = tails.review.style, tails.review.triangle(tails.line)
    paid = 0.0 if triangle.paid is None else triangle.latest("paid").sum()
    in_use = next((key for key, wanted in candidates.items() if tails.is_in_use(wanted)), "stated")
    if in_use == "stated":
        present = {option: tails.fit.options[option] for option in tails.options}
        outcomes = outcomes | {in_use: tails.outcome(present)}
    now = outcomes[in_use].ultimate
    refusals = {key: outcome.refusal for key, outcome in outcomes.items() if outcome.refusal}
    repeats = {
        key for above, key in pairwise(CURVES) if refusals.get(above) == refusals.get(key, "")
    }

    def row(key: str, title: str, about: str) -> GridRow:
        outcome = outcomes.get(key, _TailEffect())
        look = "chosen" if key == in_use else "unused" if outcome.refusal else ""
        about = outcome.refusal or outcome.remark or about
        more = {"look": look, "hint": about, "key": key, "do": "pick" if key in candidates else ""}
        curve = outcome.applied and outcome.applied.curve
        factor = Cell(
            "" if outcome.factor is None else f"{outcome.factor:.4f}", outcome.factor, **more
        )
        if key == "typed":
            factor = replace(factor, do="", edit="type")
        reserve = effect = None
        if outcome.ultimate is not None:
            reserve = outcome.ultimate.sum() - paid
            effect = None if now is None or key == in_use else outcome.ultimate.sum() - now.sum()
        stale = more | {"look": f"{look} stale"} if is_stale else more
        return GridRow(
            [
                label(title, **more),
                factor,
                figure(style, curve.r_squared if curve else None, "ratio", **more),
                figure(style, outcome.amount, "amount", **more),
                figure(style, reserve, "amount", **stale),
                figure(style, effect, "signed", **more),
                label("The same." if key in repeats else about, **more),
            ]
        )

    rows = [row(*described) for described in _described(tails, outcomes)]
    last = "Ultimate" if triangle.paid is None else "Reserve"
    heads = ["Tail factor", "R\N{SUPERSCRIPT TWO}", "Tail", last, "Effect"]
    return Grid("tail", [label("Candidate"), *map(Cell, heads), label("")], rows)


def _described(
    tails: _Tails, outcomes: Mapping[str, _TailEffect]
) -> Iterator[tuple[str, str, str]]:
    """Each row's key, its title, and what it is."""
    if not tails.has_curves:
        default = "Its own patterns, extended beyond the longest delay."
    elif tails.fit.measure == "paid":
        default = "The model's own, or else incurred over paid in the oldest origins."
    else:
        default = "No tail, unless the model has one of its own."
    yield "default", "Default", default
    yield "none", "No tail", ""
    for name in CURVES if tails.has_curves else ():
        about = ""
        if (applied := outcomes[name].applied) and applied.curve:
            count = int(applied.curve.used.sum())
            about = f"Fitted to {count} factors." if count > 1 else "It repeats that one factor."
            if applied.factor > LARGE_TAIL:
                about += " So large a tail is a warning in the close."
        yield name, CURVE_NAMES[name], about
    yield "typed", "Typed", "Type a factor in the yellow cell. Delete takes it out."
    if "stated" in outcomes:
        yield "stated", "In use", of_value(tails.stated)


def pick(review: Review, view: View, action: Action) -> None:
    tails = _Tails.of(review, view)
    if (wanted := tails.candidates(view).get(action.first)) is None:
        raise InputError("That tail is no longer among the candidates. Nothing was changed.")
    tails.choose(wanted)


def type_in(review: Review, view: View, action: Action) -> None:
    tails = _Tails.of(review, view)
    if not (text := action.cells.get("typed", "").strip()):
        if "typed" in tails.candidates(view):
            tails.choose(dict.fromkeys(tails.options))
    elif (factor := number(text)) < _LEAST_FACTOR:
        raise InputError(f"{text} is not a tail factor: for 5% more, type 1.05.")
    else:
        tails.choose(tails.typed(view, factor))


_ACTIONS: dict[str, Act] = {"pick": pick, "type": type_in, "fit": fit_too}
SCREEN = Screen("tail", "Tail", show, _ACTIONS, layout=Ladder.layout)
