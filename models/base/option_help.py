"""The text that `help()` shows for a model: its docstring, followed by a list of its options.

An option's description is the string below its field in the source. Reading source is slow, so the
text is built only when `__doc__` is read, and importing a model costs nothing extra.
"""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import (
    TYPE_CHECKING,
    Any,
    Literal,
    TypeAliasType,
    dataclass_transform,
    get_args,
    get_origin,
)

from pydantic import BaseModel, Field

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


@dataclass_transform(kw_only_default=True, field_specifiers=(Field,))  # As pydantic's own has.
class WithOptionHelp(ModelMetaclass):
    """The metaclass of the models. It adds the list of options to a class's `__doc__`."""

    def __new__(
        mcs, name: str, bases: tuple[type, ...], namespace: dict[str, Any], **keywords: Any
    ) -> type:
        # help() on an instance shows the class's page only if the instance has no docstring.
        namespace["__written_doc__"] = namespace.pop("__doc__", None) or ""
        return super().__new__(mcs, name, bases, namespace, **keywords)

    @property
    def __doc__(cls: Any) -> str:  # type: ignore[override]
        summary = inspect.cleandoc(cls.__written_doc__)
        options = textwrap.indent("\n".join(_option_lines(cls)), "    ")
        return f"{summary}\n\nOptions:\n{options}".lstrip() if options else summary


def option_descriptions(options: type[BaseModel]) -> dict[str, str]:
    """The docstring of each field that has one. A redefined field without one keeps its base's."""
    descriptions: dict[str, str] = {}
    for base in reversed(options.__mro__):
        if issubclass(base, BaseModel) and base is not BaseModel:
            descriptions |= _attribute_docstrings(base)
    return descriptions


def _option_lines(options: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Each option with its default, choices and description, and then the keys of its table."""
    descriptions = option_descriptions(options)
    for name, field in options.model_fields.items():
        types = list(_types_within(field.annotation))
        heading = prefix + name
        if not field.is_required():
            default = field.get_default(call_default_factory=True)
            heading += f" = { ({} if isinstance(default, BaseModel) else default)!r}"
        literals = [kind for kind in types if get_origin(kind) is Literal]
        if choices := [repr(choice) for literal in literals for choice in get_args(literal)]:
            heading += f"  (one of {', '.join(dict.fromkeys(choices))})"
        yield heading
        if name in descriptions:
            yield textwrap.indent(textwrap.fill(" ".join(descriptions[name].split()), 84), "    ")
        for kind in types:
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _option_lines(kind, f"{prefix}{name}.")


def _types_within(annotation: Any) -> Iterator[Any]:
    """The annotation and all that it is made of, with type aliases resolved."""
    if isinstance(annotation, TypeAliasType):
        annotation = annotation.__value__
    yield annotation
    for argument in get_args(annotation):
        yield from _types_within(argument)


@cache
def _attribute_docstrings(options: type) -> dict[str, str]:
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(options))).body[0]
    except (OSError, TypeError, SyntaxError):  # A class typed at a prompt has no source.
        return {}
    docstrings = {}
    for statement, following in pairwise(ast.iter_child_nodes(definition)):
        match statement, following:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                docstrings[name] = text
    return docstrings
