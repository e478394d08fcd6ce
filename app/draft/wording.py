"""A judgement in words."""

from collections.abc import Mapping
from typing import Any

from runoff.app.draft.entries import Entry, Stated
from runoff.models.base.prior_ultimates import LAST_CLOSE
from runoff.models.development.factors import BY_AGE

_NOT_TERMS = ("reason", "from", "until", "as_of")


def of_entry(entry: Entry) -> str:
    if entry.adds:
        return of_terms(entry.kind, entry.terms)
    return " ".join(f"End: {of_stated(stated)}" for stated in entry.ends)


def of_stated(stated: Stated) -> str:
    terms = {key: value for key, value in stated.values.items() if key not in _NOT_TERMS}
    return of_terms(stated.kind, terms)


def of_terms(kind: str, terms: Mapping[str, Any]) -> str:
    origins = "all origins" if terms.get("origin", "..") == ".." else _span(terms["origin"])
    if kind == "exclude" and "claim" in terms:
        return f"Leave out claim {terms['claim']}."
    if kind == "exclude":
        age = f" from age {terms['age']}" if "age" in terms else ""
        ending = f" that end in {_span(terms['diagonal'])}" if "diagonal" in terms else ""
        measure = f"{terms['measure']} " if "measure" in terms else ""
        return f"Leave out the {measure}link ratios of {origins}{age}{ending}."
    if kind == "weights" and [name.partition(":")[0] for name in terms["models"]] == [LAST_CLOSE]:
        return f"Hold last close's ultimate for {origins}."
    if kind == "weights":
        shares = (f"{name} {100 * share:.4g}%" for name, share in terms["models"].items())
        return f"Weights for {origins}: {', '.join(shares)}."
    if kind == "add":
        part = terms.get("part", "rbns").upper()
        return f"Adjust the {part} of {origins} by {terms['amount']:+,.2f}."
    if kind == "include":
        return f"Fit {terms['model']} too."
    if kind == "accept":
        return "Accept a result that its history does not support."
    if kind == "estimate":
        return f"The event's ultimate is {terms['ultimate']:,.2f}."
    options = {key: value for key, value in terms.items() if key not in ("model", "reset")}
    said = [_of_option(key, value) for key, value in options.items()]
    said += [f"{key} by default" for key in terms.get("reset", ()) if key not in options]
    return f"{of_value(terms['model'])}: {'; '.join(said)}."


def _of_option(option: str, value: Any) -> str:
    if option == "annual":
        return "fit by years" if value else "fit by the calendar's periods"
    if option == "factors" and isinstance(value, Mapping):
        typed = (f"{of_value(factor)} from age {age}" for age, factor in value.items())
        return f"factors {', '.join(typed)}"
    if option == "last":
        counts = [count or "all" for count in value] if isinstance(value, list) else value
        return f"the last {of_value(counts)} ratios{' by age' if isinstance(value, list) else ''}"
    if (option, value) == ("prior_ultimate", LAST_CLOSE):
        return "last close's ultimate as the prior"
    if option == "trend" and isinstance(value, float):
        return f"trend {100 * value:.6g}% a year"
    if option == "rate_changes" and isinstance(value, Mapping):
        changes = (f"{100 * float(change):+.6g}% on {day}" for day, change in value.items())
        return f"rates {', '.join(changes)}"
    if option == "prior_from":
        return f"the prior from past loss ratios ({of_value(value)})"
    by_age = " by age" if option in BY_AGE and isinstance(value, list) else ""
    return f"{option}{by_age} {of_value(value)}"


def _span(span: object) -> str:
    first, dots, last = str(span).partition("..")
    if not dots:
        return first
    if first and last:
        return f"{first} to {last}"
    return f"{first} and later" if first else f"{last} and earlier"


def of_value(value: object) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {of_value(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(of_value, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)
