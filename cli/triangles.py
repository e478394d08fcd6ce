"""The commands that take a file of triangles and need no project."""

import logging
from argparse import Namespace
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import runoff
from runoff.cli.options import named_values, reading_settings, with_tables
from runoff.cli.output import report_crashes, show, show_frame, show_json
from runoff.cli.project import rank_models
from runoff.cli.terminal import showing_progress
from runoff.warehouse.errors import InputError

if TYPE_CHECKING:
    from runoff.models import Forecast

log = logging.getLogger(__name__)

_READING = ("incremental", "date_order", "decimal", "encoding")
_BASIS = ("basis", "policy_months", "earned")
_ERRORS = ("process_se", "parameter_se", "tail_se", "one_year_se", "cbni_se", "unexpired_se")


def fit(arguments: Namespace) -> int:
    options = with_tables(_with_basis(arguments))
    arguments_of_fit = {"data", "model", "measure", "seed", "line", "as_of", "reading", *_READING}
    if misplaced := sorted(options.keys() & arguments_of_fit):
        raise InputError(f"{misplaced[0]} is not a model's option. See runoff fit --help.")
    with showing_progress("Fitting the model"):
        forecast = runoff.fit(
            arguments.file,
            arguments.model,
            arguments.measure,
            line=arguments.line,
            as_of=arguments.as_of,
            **{name: getattr(arguments, name) for name in _READING},
            reading=reading_settings(arguments.reading),
            **_if_set(arguments, "seed"),
            **options,
        )
    for note in forecast.notes:
        log.info("%s", note)
    for warning in forecast.warnings:
        log.warning("Warning: %s", warning)
    for doubt in forecast.doubts:
        log.warning("DOUBTFUL: %s", doubt)
    origins, total = forecast.by_origin(), forecast.total()
    if arguments.format == "json":
        show_json(_document(arguments.model, forecast))
    elif arguments.format == "csv":
        show(
            "csv",
            [*origins[0], "doubtful"],
            [[*row.values(), bool(forecast.doubts)] for row in origins],
        )
    else:
        label = "Total (doubtful)" if forecast.doubts else "Total"
        rows = [list(row.values()) for row in origins] + [
            [label, *map(total.get, list(origins[0])[1:])]
        ]
        digits = 0 if abs(total["ultimate"] or 0) >= 10_000 else None
        show("table", list(origins[0]), rows, digits)
        are_counts = "future_claims" in total
        if unexpired := forecast.unexpired:
            both = forecast.reserve.sum() + unexpired.cost
            print("\nThe accidents that have occurred, and the unexpired risk\n")
            parts = ["future_claims", "unexpired_claims"] if are_counts else ["reserve", "cbni"]
            show("table", [*parts, "in all"], [[*map(total.get, parts), both]], digits)
        if quantiles := _quantiles(forecast):
            whose = "future claims'" if are_counts else "total reserve's"
            print(f"\nThe {whose} quantiles ({forecast.quantile_basis})\n")
            show("table", [f"{100 * p:g}%" for p in quantiles], [list(quantiles.values())], digits)
        errors = {name: total[name] for name in _ERRORS if total.get(name) is not None}
        if errors:
            print()
            show("table", list(errors), [list(errors.values())], digits)
    return 0


def backtest(arguments: Namespace) -> int:
    if arguments.project is not None:
        return rank_models(arguments)
    if not (arguments.as_of and arguments.model):
        raise InputError("A backtest of a file needs --as-of DATE and --model M.")
    options: dict[str, dict[str, Any]] = defaultdict(dict)
    given = _with_basis(arguments)
    of_basis = {name: given.pop(name) for name in _BASIS if name in given}
    for key, value in given.items():
        model, dot, name = key.partition(".")
        if not dot:
            raise InputError(f"Say which model takes {key}, as in --option csr.{key}=...")
        options[model][name] = value
    with showing_progress("Reading the triangles"):
        result = runoff.backtest(
            arguments.file,
            arguments.as_of,
            arguments.model,
            out=arguments.out,
            workers=arguments.workers,
            **{name: getattr(arguments, name) for name in _READING},
            reading=reading_settings(arguments.reading),
            options={model: with_tables(values) for model, values in options.items()},
            **of_basis,
            **_if_set(arguments, "seed"),
        )
    refused = result.scores[result.scores["refusal"].notna()]
    for label, cases in refused.groupby(refused["model"] + ":" + refused["measure"], sort=False):
        line, reason = cases.iloc[0][["line", "refusal"]]
        log.warning(
            "%s has no result for %s lines, such as %s: %s",
            label,
            len(cases),
            line,
            reason,
        )
    summary = result.summary
    if arguments.format == "table":
        are_counts = summary["measure"].str.endswith("claims").all()
        summary = summary.assign(model=summary["model"] + ":" + summary["measure"])
        rejected = [summary[test] > summary[f"{test}_limit"] for test in ("ks", "ad")]
        marks = [
            ("K-S" if ks else "") + (" A-D" if ad else "") for ks, ad in zip(*rejected, strict=True)
        ]
        summary = summary.drop(columns=["measure", "ks_limit", "ad_limit"]).assign(rejected=marks)
        header = [
            "model",
            "group",
            "scored",
            "doubtful",
            "refused",
            "K-S",
            "A-D",
            "in 50%",
            "in 90%",
        ]
        header += [
            "error, % of\noutcome",
            "error, % of\n" + ("future claims" if are_counts else "reserve"),
            "CRPS, % of\noutcome",
            "rejected\nat 5% by",
        ]
        show("table", header, summary.to_numpy(object).tolist(), digits=1)
    else:
        show_frame(arguments.format, summary)
    report_crashes(result.crashes)
    return 1 if result.crashes or len(refused) == len(result.scores) else 0


def _quantiles(forecast: "Forecast") -> dict[float, float]:
    """The total reserve's quantiles at the levels that a close stores, if the model gives any."""
    from runoff.warehouse.store.schemas import QUANTILES

    amounts = forecast.quantiles(levels := tuple(QUANTILES.values()))
    return {} if amounts is None else dict(zip(levels, amounts.tolist(), strict=True))


def _document(model: str, forecast: "Forecast") -> dict[str, object]:
    from runoff.warehouse.results import forecast_tables

    levels = {str(p): amount for p, amount in _quantiles(forecast).items()} or None
    cbni_payments = forecast_tables.cbni_payments(forecast)
    return {
        "model": model.partition(":")[0],
        "measure": forecast.measure,
        "doubtful": bool(forecast.doubts),
        "origins": forecast.by_origin(),
        "total": forecast.total()
        | {"quantiles": levels, "quantile_basis": forecast.quantile_basis},
        **({"cbni_payments": cbni_payments} if cbni_payments else {}),
        "diagnostics": forecast.diagnostics,
        "ratios": _rows(forecast_tables.ratios(forecast)),
        "residuals": _rows(forecast_tables.residuals(forecast)),
        **{name: getattr(forecast, name) for name in ("notes", "warnings", "doubts")},
    }


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    values = (
        column.tolist() if hasattr(column, "tolist") else column for column in columns.values()
    )
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def _with_basis(arguments: Namespace) -> dict[str, Any]:
    """The options, with the flag --basis as one of them."""
    options = named_values(arguments.option)
    if arguments.basis and options.setdefault("basis", arguments.basis) != arguments.basis:
        raise InputError("--basis and --option basis disagree. Give one of them.")
    return options


def _if_set(arguments: Namespace, name: str) -> dict[str, Any]:
    value = getattr(arguments, name)
    return {} if value is None else {name: value}
