"""The screen Selection: the models' ultimates and weights, and the ultimate that is booked."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from runoff.app.choices.booking import (
    Shares,
    held_origins,
    reweighted,
    shares_by_origin,
    with_adjustment,
    with_weights,
    without_holds,
)
from runoff.app.choices.endings import in_file, with_ended_and_its_options
from runoff.app.draft import wording
from runoff.app.grid import Cell, Grid, GridRow, claims_of, figure, label, number
from runoff.app.origins import OriginRows
from runoff.app.review import Review
from runoff.app.screen import Action, Screen, View
from runoff.app.screens.ladder import measures_to_fit
from runoff.models.base.prior_ultimates import LAST_CLOSE
from runoff.models.core.arrays import Mask, Vector, ratio
from runoff.models.core.triangle import Triangle
from runoff.models.registry import MODELS
from runoff.reports.style import Kind
from runoff.tasks.plan import LinePlan
from runoff.warehouse.config.judgements import Estimate
from runoff.warehouse.errors import InputError

_MOST_ROWS = 20

type _GridColumn = tuple[Cell, list[Cell]]
"""A head, and a cell for each row and for the total."""


@dataclass(frozen=True, eq=False)
class _Selection:
    review: Review
    plan: LinePlan
    origins: OriginRows

    @classmethod
    def of(cls, review: Review, view: View) -> Self:
        line = review.line_in(view)
        triangle = review.triangle(line)
        rows = OriginRows.by_year if _grain(view, triangle) == "year" else OriginRows.each
        return cls(review, review.now.plan(line), rows(triangle))

    @property
    def line(self) -> str:
        return self.plan.line

    @property
    def can_book(self) -> bool:
        return self.origins.triangle.paid is not None

    @cached_property
    def rows(self) -> dict[str, Mask]:
        """The origins of each row, and last of the total, by the row's key."""
        members = [*self.origins.members, self.origins.members.any(axis=0)]
        return dict(zip([*self.origins.labels, "all"], members, strict=True))

    @cached_property
    def shares(self) -> list[Shares]:
        return shares_by_origin(self.plan.basis, self.origins.triangle)

    @property
    def unheld_shares(self) -> list[Shares]:
        return shares_by_origin(without_holds(self.plan.basis), self.origins.triangle)

    @cached_property
    def is_held(self) -> Mask:
        return held_origins(self.plan.basis, self.origins.triangle)

    @cached_property
    def can_hold(self) -> Mask:
        return self.review.refits(self.line).last_close(self.line).can_hold(self.origins.triangle)

    def column(self, title: str, sums: Vector, kind: Kind = "amount", **more: str) -> _GridColumn:
        spans = [*map(self.origins.span, range(len(self.origins.labels))), None]
        return Cell(title), [
            figure(
                self.review.style, value, kind, key=key, claims=claims_of(self.line, span), **more
            )
            for key, span, value in zip(self.rows, spans, sums, strict=True)
        ]

    def weights(self, name: str) -> _GridColumn:
        weights, cells = np.array([shares.get(name, 0.0) for shares in self.shares]), []
        hint = f"Type the weight of {name} in percent. The other models share the rest."
        for key, origins in self.rows.items():
            weight = float(weights[origins][0]) if np.ptp(weights[origins]) == 0 else None
            text = "mixed" if weight is None else f"{100 * weight:.4g}%" if weight else ""
            look = "chosen" if weight else ""
            cells.append(Cell(text, weight, f"{key} {name}", edit="weigh", look=look, hint=hint))
        return Cell("Weight"), cells

    def holds(self) -> _GridColumn:
        is_held = self.is_held
        cells, hint = [], "Holds last close's ultimate, or lets it go."
        for key, origins in self.rows.items():
            can_hold = origins & self.can_hold
            text = "\N{BALLOT BOX WITH CHECK}" if is_held[can_hold].all() else "\N{BALLOT BOX}"
            cells.append(Cell(text, key=key, do="hold", hint=hint) if can_hold.any() else Cell())
        return Cell("Hold"), cells


def _grain(view: View, triangle: Triangle) -> str:
    """Short periods start as years if they would not fit on the screen."""
    if triangle.origin_months >= 12:
        return "origin"
    return view.get("by") or ("year" if len(triangle.origins) > _MOST_ROWS else "origin")


def show(review: Review, view: View) -> dict[str, Any]:
    selection = _Selection.of(review, view)
    plan, origins = selection.plan, selection.origins
    # The columns keep their places when a model gains or loses its weight.
    fits = sorted(plan.published, key=lambda fit: (fit != plan.members[0], fit.name))
    results = {fit.name: review.now.of_model(fit) for fit in fits if fit.model != LAST_CLOSE}
    names = [label(name) for name in [*origins.labels, "Total"]]
    columns = [(label("Origin"), names)]
    latest = origins.triangle.measures[-1]
    columns += [
        selection.column(latest.capitalize(), origins.sums(origins.triangle.latest(latest)))
    ]
    for name, result in results.items():
        look = "model stale" if result.is_stale else "model"
        hint = "It is being fitted again." if result.is_stale else result.problem or ""
        columns.append(selection.column(name, origins.sums(result.ultimate), look=look, hint=hint))
        if selection.can_book:
            columns.append(selection.weights(name))
    booked = list(_booked(selection))
    heads, cells = zip(*columns, *booked, strict=True)
    rows = [GridRow(row) for row in zip(*cells, strict=True)]
    foot = [GridRow(rows[-1].cells, "total")]
    if origins.triangle.paid is not None:
        paid = origins.triangle.latest("paid").sum()
        reserves = [
            figure(review.style, total.value - paid, look=total.look)
            if head.text in results and total.value is not None
            else Cell()
            for head, total in zip(heads, rows[-1].cells, strict=True)
        ]
        foot.append(GridRow([label("Reserve"), *reserves[1:]]))
    judgements = in_file(review, plan.line, plan.basis.judgements)
    right = sum(head.text != "Last close" for head, _ in booked)
    return {
        "grid": Grid("selection", heads, rows[:-1], foot, right=right),
        "problems": [result.problem for result in results.values() if result.problem],
        "addable": [
            name
            for model in sorted(MODELS)
            for measure in measures_to_fit(plan)
            if (name := f"{model}:{measure}") not in results and model != LAST_CLOSE
        ],
        "by": _grain(view, origins.triangle) if origins.triangle.origin_months < 12 else None,
        "judgements": [(stated, wording.of_stated(stated)) for _, stated in judgements],
        "notes": list(_notes(selection)),
        "can_book": selection.can_book,
        "range_of": plan.members[0].name,
        "loses_parts": {fit.model == "neuhaus" for fit in plan.members} == {True, False},
        "poll": any(result.is_stale for result in results.values()),
    }


def _notes(selection: _Selection) -> Iterator[str]:
    review, line = selection.review, selection.line
    ultimate, is_new = review.now.result(line).ultimate, np.isnan(review.last_ultimates(line))
    if ultimate is not None and not is_new.all() and (new := ultimate[is_new].sum()):
        yield (
            "Last close, Hold and Against last leave out the origins that are new since then, "
            f"whose ultimate is {review.style.amount(new)}."
        )
    basis = selection.plan.basis
    held = basis.options(basis.key(LAST_CLOSE)).get("prior_ultimate", LAST_CLOSE)
    if held != LAST_CLOSE and selection.is_held.any():
        yield "What is held is not the column Last close, but the prior_ultimate of runoff.toml."
    if basis.of_kind(Estimate):
        yield "On top includes what brings the event to its estimate."
    if not selection.can_book:
        yield "Without payments there is no reserve, and so no weights or adjustments."


def _booked(selection: _Selection) -> Iterator[_GridColumn]:
    review, origins, column = selection.review, selection.origins, selection.column
    result, triangle = review.now.result(selection.line), origins.triangle
    look, last = "stale" if result.is_stale else "", review.last_ultimates(selection.line)
    ultimate, (then, change) = origins.sums(result.ultimate), origins.since(result.ultimate, last)
    if not np.isnan(last).all():
        yield column("Last close", then, look="model")
        if selection.can_book:
            yield selection.holds()
    adjustment = origins.sums(result.adjustment)
    hint = "Type an adjustment: an amount on top of the models, for this close only."
    adjustment[abs(adjustment) < 1e-9] = np.nan
    typing = {}
    if selection.can_book:
        yield column("On top", adjustment, "signed", edit="adjust", hint=hint, look="model")
        typing = {"edit": "settle", "hint": "Type an ultimate, and the adjustment follows."}
    yield column("Selected ultimate", ultimate, "amount", look=f"sum {look}", **typing)
    if triangle.premium is not None:
        premium = origins.sums(triangle.premium * triangle.elapsed)
        yield column("Loss ratio", ratio(ultimate, premium, np.nan), "percent", look=look)
    stored = origins.sums(review.refits(selection.line).stored(selection.line).ultimate)
    yield column("Against run", ultimate - stored, "signed", look=look)
    if not np.isnan(last).all():
        yield column("Against last", change, "signed", look=look)
    if selection.can_book:
        yield column("Reserve", origins.sums(result.reserve), look=f"sum {look}")


def weigh(review: Review, view: View, action: Action) -> None:
    """A weight in a row lets its hold go. One for the total is for when the holds have ended."""
    selection = _Selection.of(review, view)
    held = selection.is_held.copy()
    wanted, names = selection.unheld_shares, [fit.name for fit in selection.plan.published]
    for key, origins in selection.rows.items():
        texts = {
            name: action.cells[it] for name in names if (it := f"{key} {name}") in action.cells
        }
        given = _shares(texts) if texts else {}
        if not given or (selection.is_held[origins].all() and not any(given.values())):
            continue
        if key != "all":
            held[origins] = False
        for row in np.flatnonzero(origins):
            wanted[row] = reweighted(wanted[row], given, names[0])
    review.change(with_weights(review, selection.line, wanted, held))


def _shares(texts: dict[str, str]) -> Shares:
    """Numbers without a percent sign are shares, unless one of them is above 1."""
    numbers = {name: number(text) if text.strip() else 0.0 for name, text in texts.items()}
    if min(numbers.values()) < 0:
        raise InputError("A weight cannot be negative.")
    scale = 100 if any(numbers[name] > 1 for name in texts if "%" not in texts[name]) else 1
    return {name: numbers[name] / (1 if "%" in texts[name] else scale) for name in texts}


def hold(review: Review, view: View, action: Action) -> None:
    """Hold the origins or, if the first are held already, give them back their former weights."""
    selection = _Selection.of(review, view)
    held, can_hold = selection.is_held.copy(), selection.can_hold
    is_letting_go = held[selection.rows.get(action.first, False) & can_hold].all()
    for key in action.cells.keys() & selection.rows.keys():
        held[selection.rows[key] & can_hold] = not is_letting_go
    review.change(with_weights(review, selection.line, selection.unheld_shares, held))


def adjust(review: Review, view: View, action: Action) -> None:
    """Set the adjustments, or with the action "settle" the ultimates that they lead to."""
    selection, draft = _Selection.of(review, view), review.draft
    line, part = selection.line, view.get("part") or "rbns"
    result = review.now.result(line)
    if result.ultimate is None:
        raise InputError("The line has no result to adjust.")
    modelled = result.ultimate - (0.0 if result.adjustment is None else result.adjustment)
    keys = [key for key in selection.rows if key in action.cells]
    # A total that is pasted along with its parts adds nothing to them.
    for key in keys[:-1] if len(keys) > 1 and keys[-1] == "all" else keys:
        text, origins = action.cells[key].strip(), selection.rows[key]
        amount = number(text, action.decimal) if text else 0.0
        if text and action.name == "settle":
            amount -= float(modelled[origins].sum())
        draft = with_adjustment(review, draft, line, origins, amount, part)
    review.change(draft)


def end(review: Review, view: View, action: Action) -> None:
    plan = review.now.plan(review.line_in(view))
    for _, stated in in_file(review, plan.line, plan.basis.judgements):
        if stated.content == action.first:
            review.change(with_ended_and_its_options(review, plan.line, stated))
            return


SCREEN = Screen(
    "selection",
    "Selection",
    show,
    {"weigh": weigh, "hold": hold, "adjust": adjust, "settle": adjust, "end": end},
)
