"""The screen Priors: past loss ratios, trended and on-levelled, and the priors chosen from them."""

import re
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

import numpy as np

from runoff.app.choices import priors as choices
from runoff.app.choices.models import with_model
from runoff.app.choices.options import with_options_chosen
from runoff.app.choices.priors import CAPE_COD, LEVEL, PRIORS, TOPICS
from runoff.app.grid import Cell, Grid, GridRow, address, claims_of, figure, label, number
from runoff.app.reach import reach
from runoff.app.review import Review
from runoff.app.screen import Action, Screen, View
from runoff.app.screens.ladder import measures_to_fit, model_of
from runoff.app.screens.prior_ladder import OFFERED, PriorLadder, has_prior
from runoff.models.base.prior_ultimates import LAST_CLOSE
from runoff.models.core.arrays import Mask, Vector
from runoff.models.expected_loss.exhibit import selected_priors
from runoff.models.expected_loss.past_ultimates import PastUltimates
from runoff.reports.plotly_helpers import Chart, curve, dots, numbers
from runoff.reports.style import GAIN, PAID, RESERVE, Kind
from runoff.warehouse.errors import InputError
from runoff.warehouse.segments import PARTS

_MOST_AS_SHARE = 3
"""Typed loss ratios without a percent sign are percentages if one of them is above this."""


def _developed(priors: PriorLadder, view: View) -> float:
    if not (text := view.get("developed", "").strip()):
        return priors.options.prior_from.developed if priors.options.prior_from else 0.0
    try:
        return float(np.clip(_percent(text), 0, 1))
    except InputError:
        return 0.0


def _averages(priors: PriorLadder, view: View) -> list[PastUltimates]:
    return choices.offered(_windows(view), _developed(priors, view), priors.options.prior_from)


def _windows(view: View) -> list[int]:
    return [int(years) for years in re.findall(r"[1-9]\d?", view.get("years") or "5, 3")][:3]


def _percent(text: str) -> float:
    return round(number(text) / (1 if "%" in text else 100), 10)


def show(review: Review, view: View) -> dict[str, Any]:
    priors = PriorLadder.of(review, view)
    fit, model, plan = priors.fit, priors.options, priors.plan
    fitted = [other.name for other in plan.published if has_prior(other)]
    has_last = not np.isnan(priors.last_priors).all()
    can_fit = not priors.is_event and (has_last or not priors.why_no_ratios)
    result = review.now.of_model(fit) if priors.is_fitted else None
    measures = sorted(measures_to_fit(plan), key=lambda it: it != fit.measure)
    names = (f"{name}:{measure}" for measure in measures for name in OFFERED)
    shown: dict[str, Any] = {
        "fit": fit,
        "models": {name: name for name in fitted},
        "addable": [name for name in names if name not in fitted and can_fit],
        "why_no_ratios": priors.why_no_ratios,
        "offers_last": has_last and can_fit and bool(priors.reached(PRIORS)),
        "takes_last": priors.stated(fit, PRIORS)["prior_ultimate"] == LAST_CLOSE,
        "model_problem": result and result.problem,
        "reach": list(_said(priors)),
    }
    if priors.why_no_ratios:
        return shown
    selected = np.full(priors.count, np.nan)
    if priors.forecast and priors.is_fitted:
        selected = selected_priors(model, priors.past.triangle, priors.forecast.diagnostics)
    heads = [label("Origin"), *map(Cell, priors.origins.labels[-priors.count :]), Cell("All")]
    foot = list(_candidates(priors, view))
    if result:
        foot += _outcome(priors, selected, result.ultimate)
    return shown | {
        "grid": Grid("priors", heads, list(_past(priors)), foot, right=1, starts_right=True),
        "chart": _chart(priors, selected),
        "trend": f"{100 * model.trend:.10g}",
        "policy_months": model.policy_months,
        "rate_changes": sorted(model.rate_changes.items()),
        "years": ", ".join(map(str, _windows(view))),
        "developed": f"{100 * _developed(priors, view):.10g}",
    }


def _said(priors: PriorLadder) -> Iterator[str]:
    review, line = priors.review, priors.line
    if not priors.is_fitted:
        yield "None of the line's models has a prior."
        if not priors.why_no_ratios:
            yield "Fit one with a button above, and then choose."
    elif priors.why_no_ratios or priors.reached(PRIORS) != priors.reached(LEVEL):
        yield reach(review, line, "Selected priors", priors.reached(PRIORS))
        if not priors.why_no_ratios:
            yield reach(review, line, "The trend and the rates", priors.reached(LEVEL))
    else:
        yield reach(review, line, "These choices", priors.reached(PRIORS))
    if priors.why_no_ratios:
        return
    if (segment := review.now.settings.segments.get(line)) and segment.values.keys() & set(PARTS):
        yield "The premium is that of all amounts and layers together."
    if priors.fit.is_subtracted:
        yield "The loss ratios of recoveries are positive here."
    if priors.fit.excluded_claims:
        yield "Excluded claims come on top of these loss ratios."
    if priors.fit.inflation:
        yield "The amounts are in the money of the valuation date."


def _row(
    priors: PriorLadder,
    title: Cell,
    values: Iterable[float | None],
    kind: Kind = "percent",
    chosen: Mask | None = None,
    **more: str,
) -> GridRow:
    """`values` are by origin, and may end with a total. A key is `title`'s and the column."""
    style, cells, values = priors.review.style, [title], list(values)
    for column, value in enumerate(values[: priors.count]):
        looks = {"look": "chosen"} if chosen is not None and chosen[column] else {}
        acts = more if "edit" in more or (value is not None and not np.isnan(value)) else {}
        key = f"{title.key}{column}" if "do" in acts or "edit" in acts else ""
        cells.append(figure(style, value, kind, key=key, **acts | looks))
    return GridRow([*cells, figure(style, [*values, None][priors.count], kind)])


def _past(priors: PriorLadder) -> Iterator[GridRow]:
    past, style, origins = priors.past, priors.review.style, priors.origins
    earlier, measure = len(origins.labels) - priors.count, priors.fit.measure
    yield _row(priors, label("Premium"), [*past.premium, past.premium.sum()], "amount")
    claims = [claims_of(priors.line, origins.span(row + earlier)) for row in range(priors.count)]
    ultimates = zip([*past.ultimate, np.nansum(past.ultimate)], [*claims, ""], strict=True)
    title = label(f"Chain ladder on {measure}", hint="By the model's own factors and tail.")
    yield GridRow([title, *(figure(style, amount, claims=query) for amount, query in ultimates)])
    yield _row(priors, label("Developed"), past.developed)
    yield _row(priors, label("Loss ratio"), [*past.loss_ratio, past.total_loss_ratio])
    typed_levels = choices.entries_by_origin(priors.options.on_level, past.triangle)
    title = label("Typed on-level factor", hint="It multiplies that of the rate changes.")
    yield _row(priors, title, map(typed_levels.get, range(priors.count)), "ratio", edit="level")
    title = label("On-level factor", hint="To the rates of the latest origin.")
    yield _row(priors, title, past.on_level, "ratio")
    averaged = past.averaged(priors.in_use) if priors.in_use else np.ones(priors.count, bool)
    left_out = {"look": "unused", "hint": "It is not in the chosen average."}
    cells = [
        figure(style, value, "percent", **{} if is_averaged else left_out)
        for value, is_averaged in zip(past.adjusted, averaged, strict=True)
    ]
    title = label("Trended, on level", hint="At the costs and rates of the latest origin.")
    yield GridRow([title, *cells, Cell()], "sum")


def _candidates(priors: PriorLadder, view: View) -> Iterator[GridRow]:
    """The rows to pick from. Each origin is marked in the one that gives its prior."""
    model, past = priors.options, priors.past
    single = choices.split_loss_ratio(model.loss_ratio)[0]
    is_typed = np.isin(np.arange(priors.count), list(priors.typed))
    amounts = model.model_copy(update={"loss_ratio": None})
    of_amounts = amounts.given_rates(past.triangle, "premium", past.index)
    by_amount = ~np.isnan(of_amounts) & ~is_typed
    is_free = ~(is_typed | by_amount) & priors.is_fitted
    for number_of_row, average in enumerate(_averages(priors, view)):
        hint = "Picks it for all origins, at later closes too."
        title = label(choices.title(average), key=f"{number_of_row}:", do="pick", hint=hint)
        chosen = is_free & (average == priors.in_use and single is None)
        hint = "Types it in for this origin, at its own costs and rates."
        yield _row(priors, title, past.priors(average), chosen=chosen, do="pick", hint=hint)
    if single is not None:
        title = label("Given for the latest origin", hint="Picking an average takes it out.")
        yield _row(priors, title, single * past.index, chosen=is_free)
    if not np.isnan(priors.last_selection).all():
        title = label("Last close's selection", key="last:", do="pick", hint="Types them all in.")
        yield _row(priors, title, priors.last_selection, do="pick")
    takes_last = priors.stated(priors.fit, PRIORS)["prior_ultimate"] == LAST_CLOSE
    if model.prior_ultimate and not takes_last:
        yield _row(priors, label("Given ultimate"), of_amounts, chosen=by_amount)
    if not np.isnan(priors.last_loss_ratios).all():
        hint = "Takes it as the prior of every origin that it has, unless one is typed."
        title = label("Last close's ultimate", key="ultimate:", do="take", hint=hint)
        chosen = by_amount & takes_last
        yield _row(priors, title, priors.last_loss_ratios, chosen=chosen, do="take", hint=hint)
    title = label("Typed", hint="Type or paste loss ratios in this row. Delete takes one out.")
    typed = map(priors.typed.get, range(priors.count))
    yield _row(priors, title, typed, chosen=is_typed, edit="type")


def _outcome(priors: PriorLadder, selected: Vector, ultimate: Vector | None) -> Iterator[GridRow]:
    stored = priors.review.refits(priors.line).fits.stored_ultimate(priors.fit)
    yield GridRow(_row(priors, label("Selected prior"), selected).cells, "sum")
    now = priors.sums(ultimate)
    if stored is not None:
        yield _row(priors, label("Against run"), now - priors.sums(stored), "signed")
    yield GridRow(_row(priors, label("Ultimate by this model"), now, "amount").cells, "total")


def _chart(priors: PriorLadder, selected: Vector) -> Chart:
    names, past = priors.origins.labels[-priors.count :], priors.past
    data = [
        dots("Chain ladder", names, numbers(past.loss_ratio, 4), {"color": GAIN, "size": 7}),
        curve("Last close's prior", names, numbers(priors.last_selection, 4), PAID),
        curve("Selected prior", names, numbers(selected, 4), RESERVE),
    ]
    data = [trace for trace in data if any(trace["y"])]
    layout = {"xaxis": {"type": "category", "nticks": 4}, "yaxis": {"tickformat": ".0%"}}
    return Chart("Loss ratios", data, layout, height=300)


def _columns(action: Action, priors: PriorLadder, row: str = "") -> dict[int, str]:
    """The text of the action's cells in a row, by column."""
    keys = {column: f"{row}{column}" for column in range(priors.count)}
    return {
        column: action.cells[key].strip() for column, key in keys.items() if key in action.cells
    }


def pick(review: Review, view: View, action: Action) -> None:
    """An average's label makes it the rule. Other cells are typed in as they stand."""
    priors, name = PriorLadder.of(review, view), action.first.partition(":")[0]
    average = {str(row): it for row, it in enumerate(_averages(priors, view))}.get(name)
    is_whole_row = action.first == f"{name}:"
    if not average and name != "last":
        raise InputError("That row is no longer on the screen. Nothing was changed.")
    values = priors.past.priors(average) if average else priors.last_selection
    if np.isnan(values).all():
        raise InputError("Too few origins are left for that average. Nothing was changed.")
    if average and is_whole_row:
        is_default = average == CAPE_COD and priors.fit.model == "cape-cod"
        rule = None if is_default else choices.as_option(average)
        priors.choose(PRIORS, prior_from=rule, loss_ratio=None, prior_ultimate=None)
        return
    model = priors.options
    is_rule = average is not None and average == priors.in_use and not model.prior_ultimate
    is_rule = is_rule and choices.split_loss_ratio(model.loss_ratio)[0] is None
    columns = range(priors.count) if is_whole_row else _columns(action, priors, f"{name}:")
    priors.type_over(
        {
            column: None if is_rule else round(float(values[column]), 6)
            for column in columns
            if values[column] >= 0
        }
    )


def take(review: Review, view: View, action: Action) -> None:
    """Take last close's ultimates as the prior or, by the label or the button, let them go."""
    priors = PriorLadder.of(review, view)
    is_taken = priors.stated(priors.fit, PRIORS)["prior_ultimate"] == LAST_CLOSE
    if priors.why_no_ratios:
        priors.choose(PRIORS, prior_ultimate=None if is_taken else LAST_CLOSE)
        return
    columns = list(_columns(action, priors, "ultimate:"))
    if action.first == "ultimate:":
        columns = np.flatnonzero(~np.isnan(priors.last_loss_ratios)).tolist()
    is_let_go = is_taken and action.first == "ultimate:" and not priors.typed.keys() & set(columns)
    priors.type_over(dict.fromkeys(columns), prior_ultimate=None if is_let_go else LAST_CLOSE)


def type_in(review: Review, view: View, action: Action) -> None:
    priors = PriorLadder.of(review, view)
    texts = _columns(action, priors)
    typed = {column: number(text) for column, text in texts.items() if text}
    if min(typed.values(), default=0) < 0:
        raise InputError("A loss ratio cannot be negative. Recoveries are typed as positive.")
    bare = [column for column in typed if "%" not in texts[column]]
    if any(typed[column] > _MOST_AS_SHARE for column in bare):
        typed |= {column: _percent(texts[column]) for column in bare}
    priors.type_over(
        {column: round(typed[column], 10) if it else None for column, it in texts.items()}
    )


def level(review: Review, view: View, action: Action) -> None:
    priors = PriorLadder.of(review, view)
    typed = {column: number(it) if it else None for column, it in _columns(action, priors).items()}
    if any(factor is not None and factor <= 0 for factor in typed.values()):
        raise InputError("An on-level factor is above zero. Nothing was changed.")
    table = choices.retyped(priors.options.on_level, typed, priors.past.triangle)
    priors.choose(LEVEL, on_level=table)


def trend(review: Review, view: View, action: Action) -> None:
    growth = _percent(action.values.get("trend", "").strip() or "0")
    if growth <= -1:
        raise InputError("A trend is above -100% a year. Nothing was changed.")
    PriorLadder.of(review, view).choose(LEVEL, trend=growth or None)


def term(review: Review, view: View, action: Action) -> None:
    months = number(action.values.get("months", "").strip() or "12")
    if months not in range(121):
        raise InputError("A policy's term is a whole number of months, from 0 to 120.")
    PriorLadder.of(review, view).choose(LEVEL, policy_months=None if months == 12 else int(months))


def rate(review: Review, view: View, action: Action) -> None:
    """Add the rate change of the form, or take out that of the button."""
    priors = PriorLadder.of(review, view)
    changes = priors.stated(priors.fit, LEVEL)["rate_changes"] or {}
    try:
        day = date.fromisoformat(action.first or action.values.get("day", "")).isoformat()
    except ValueError:
        raise InputError(
            "Give the date from which policies are written at the new rates."
        ) from None
    changes[day] = 0 if action.first else _percent(action.values.get("change", ""))
    if changes[day] <= -1:
        raise InputError("A change of rates is above -100%. Nothing was changed.")
    changes = {day: change for day, change in sorted(changes.items()) if change}
    priors.choose(LEVEL, rate_changes=changes, **{} if changes else {"policy_months": None})


def fit_too(review: Review, view: View, action: Action) -> str:
    """Include a model, and give it the choices that are on the screen."""
    priors = PriorLadder.of(review, view)
    has_choices = priors.is_fitted and any(
        value is not None for topic in TOPICS for value in priors.stated(priors.fit, topic).values()
    )
    draft = with_model(review, priors.line, action.first, priors.fit if has_choices else None)
    plan = review.trial(draft).plan(priors.line)
    new = next(
        fit for fit in plan.published if (fit.model, fit.measure) == plan.basis.key(action.first)
    )
    is_alike = has_prior(new) and model_of(new).changed("annual") == priors.model.changed("annual")
    shared_topics = TOPICS if priors.is_fitted and is_alike else ()
    for topic in shared_topics:
        models, wanted = (
            sorted({*priors.reached(topic), new.name}),
            priors.stated(priors.fit, topic),
        )
        if any(value is not None for value in wanted.values()):
            draft = with_options_chosen(review, priors.line, models, topic, wanted, draft)
    review.change(draft)
    return address("/priors", line=priors.line, model=new.name)


_ACTIONS = {act.__name__: act for act in (pick, take, level, trend, term, rate)}
SCREEN = Screen(
    "priors",
    "Priors",
    show,
    _ACTIONS | {"type": type_in, "fit": fit_too},
    layout=PriorLadder.layout,
)
