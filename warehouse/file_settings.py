"""The sections of runoff.toml that say which files are read, and how."""

from typing import Any, ClassVar, Literal

from pydantic import field_validator

from runoff.models.triangle import Measure
from runoff.warehouse.layouts import (
    CLAIMS,
    CONTROL,
    CURVE,
    EXPOSURE,
    EXTRAS,
    INDEX,
    STATUSES,
    SUMMED,
    TRIANGLE,
    Layout,
)
from runoff.warehouse.reading import is_encoding, status_key
from runoff.warehouse.sections import Section, only


class Files(Section):
    layout: ClassVar[Layout]
    files: str
    columns: dict[str, str | list[str]] = {}
    other_names: dict[str, list[str]] = {}
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @field_validator("files")
    @classmethod
    def _windows_path(cls, files: str) -> str:
        r"""TOML takes the \t in "inbox\triangle*" for a tab."""
        return files.translate(
            {ord(c): f"/{k}" for c, k in zip("\t\n\r\b\f", "tnrbf", strict=True)}
        )

    @field_validator("columns", "other_names")
    @classmethod
    def _standard_columns(cls, columns: dict[str, Any]) -> dict[str, Any]:
        only(columns, [*cls.layout.kinds, *EXTRAS.get(cls.layout.section, ())])
        return columns

    @field_validator("columns")
    @classmethod
    def _only_amounts_add(cls, columns: dict[str, Any]) -> dict[str, Any]:
        for column, own in ((c, own) for c, own in columns.items() if isinstance(own, list)):
            if column not in SUMMED:
                raise ValueError(f"{column} is not a sum. List further names under other_names.")
            if not own or len({name.strip().casefold() for name in own}) < len(own):
                raise ValueError(f"{column} adds up the columns listed. Name each of them once.")
        return columns

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is not None and not is_encoding(encoding):
            raise ValueError(f'"{encoding}" is not an encoding. Name one such as "cp1252".')
        return encoding


class ClaimsSettings(Files):
    layout = CLAIMS
    files: str = "inbox/claims*"
    status: dict[str, list[str]] = {}
    ids_per_line: bool = False

    @field_validator("status")
    @classmethod
    def _one_meaning_each(cls, status: dict[str, list[str]]) -> dict[str, list[str]]:
        only(status, STATUSES)
        meanings: dict[str, str] = {}
        for meaning, codes in status.items():
            for code in codes:
                if meanings.setdefault(status_key(code), meaning) != meaning:
                    raise ValueError(f'"{code}" has two meanings. List it under one status.')
        return status


class TriangleSettings(Files):
    layout = TRIANGLE
    files: str = "inbox/triangle*"
    incremental: bool | None = None
    measure: Measure = "paid"
    """What the cells of a wide file hold, unless its name or its sheet's says."""


class ExposureSettings(Files):
    layout = EXPOSURE
    files: str = "inbox/exposure*"


class CurveSettings(Files):
    layout = CURVE
    files: str = "inbox/curve*"


class IndexSettings(Files):
    layout = INDEX
    files: str = "inbox/index*"


class ControlSettings(Files):
    layout = CONTROL
    files: str = "inbox/control*"
