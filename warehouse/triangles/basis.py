"""The test of `basis` against what a file calls its origins: `UY 2024` is no accident year."""

from collections.abc import Collection, Mapping

from runoff.warehouse.config.base import section_of
from runoff.warehouse.config.origin_basis import BasisSettings
from runoff.warehouse.config.settings import Settings
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.origin_names import OriginBasis, basis_in
from runoff.warehouse.questions import Question
from runoff.warehouse.triangles.cells import Cells

_IS_UNDERWRITING = (
    "so its origins seem to be underwriting periods, whose ultimates include accidents that have "
    "not yet occurred. Are they?"
)


def evidence(cells: Cells, basis: OriginBasis) -> str | None:
    """Where a line's files name origins of that basis, as in: paid.csv has "UY 2019"."""
    for name, file in dict(zip(cells.origin_name.tolist(), cells.file, strict=True)).items():
        if basis_in(name) == basis:
            return f'{file} has "{name}"'
    return None


def require_stated_basis(cells: Cells, stated: BasisSettings) -> None:
    """The question of `fit` and `backtest`, which have no runoff.toml."""
    if stated.basis is None and (named := evidence(cells, "underwriting")):
        raise InputError(
            f"{named}, {_IS_UNDERWRITING}\nGive --basis underwriting\nor --basis accident\n"
            '(in Python, basis="underwriting" or basis="accident").'
        )


def require_basis(
    triangles: Mapping[str, Cells], lines: Collection[str], settings: Settings
) -> None:
    """Ask about the first triangle whose names contradict a basis that is not its line's own.

    `lines` are all the project's. If all of them name underwriting periods, one answer serves.
    """
    named = {line: evidence(cells, "underwriting") for line, cells in triangles.items()}
    are_all_named = all(named.get(line) for line in lines)
    for line, cells in triangles.items():
        basis, own_key = settings.of_line(line).basis, f"{section_of(line)}.basis"
        if basis is None and named[line]:
            key = "reserving.basis" if are_all_named else own_key
            raise Question(
                f"{named[line]}, {_IS_UNDERWRITING}",
                [{key: "underwriting"}, {key: "accident"}],
                is_settled=are_all_named,
            )
        is_inherited = settings.section_with("basis", line) == "reserving"
        if (
            basis == "underwriting"
            and is_inherited
            and (by_accident := evidence(cells, "accident"))
        ):
            raise Question(
                f'{by_accident}, but the line "{line}" has basis = "underwriting" from '
                "[reserving]. Are its origins accident periods?",
                [{own_key: "accident"}, {own_key: "underwriting"}],
            )
