"""All that a user's program may name, as one fact a line.

After adding to it on purpose, run: uv run python tests/surface.py > tests/api/surface.txt
"""

import argparse
import dataclasses
import inspect
from typing import TypeAliasType, get_args, get_origin

from pydantic import BaseModel

import runoff
import runoff.models
from runoff.cli.main import _parser
from runoff.models.separation import price_index
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.store.schemas import CURRENT_RUNS, RUNS, SCHEMAS


def arguments(name, function):
    """A position counts only for an argument that may be given by it."""
    yield f"{name}()"
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = f" at {position}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({parameter.name}{default}){place}"


def members(name, kind):
    yield name
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    for member, value in vars(kind).items():
        if inspect.isfunction(value) and not member.startswith("_"):
            yield from arguments(f"{name}.{member}", value)
        elif not member.startswith("_"):
            yield f"{name}.{member}"


def python_names():
    for module in (runoff, runoff.models):
        for export in module.__all__:
            name, value = f"{module.__name__}.{export}", getattr(module, export)
            if inspect.isfunction(value):
                yield from arguments(name, value)
            elif inspect.isclass(value):
                yield from members(name, value)
            else:
                yield name
    yield from arguments("runoff.models.separation.price_index", price_index)


def flags():
    [commands] = [a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction)]
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"command {command} {flag}"
                yield from (f"command {command} {flag} {choice}" for choice in action.choices or ())


def keys(place, annotation):
    """The keys of a table of settings, and the words that each may be."""
    if isinstance(annotation, TypeAliasType):
        yield from keys(place, annotation.__value__)
    elif isinstance(annotation, str):
        yield f"{place} = {annotation}"
    elif get_origin(annotation) is None and inspect.isclass(annotation):
        fields = annotation.model_fields if issubclass(annotation, BaseModel) else {}
        for name, field in fields.items():
            yield f"{place}.{field.alias or name}"
            yield from keys(f"{place}.{field.alias or name}", field.annotation)
    else:
        for part in get_args(annotation):
            yield from keys(place, part)


def surface():
    facts = [*python_names(), *flags(), *keys("settings", Settings)]
    for section in ("claims", "triangles", "exposure", "curve", "index", "control"):
        layout = getattr(Settings(), section).layout
        facts += [f"input {section}.{column}" for column in layout.kinds]
    facts += [f"input booked.{column}" for column in Settings(booked={}).booked.layout.kinds]
    for model in (*runoff.models.MODELS, "borrowed", "excess-load"):
        facts += [f"model {model}", *keys(f"model {model}", type(runoff.models.get_model(model)))]
    for table, schema in {**SCHEMAS, "runs": RUNS, "current_runs": CURRENT_RUNS}.items():
        facts += [f"table {table}.{field.name} {field.type}" for field in schema]
    return sorted(set(facts))


if __name__ == "__main__":
    print("\n".join(surface()))
