"""Whether the files have the columns that the settings map."""

import logging
from collections.abc import Sequence

from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import (
    CLAIMS,
    SUMMED,
)
from runoff.warehouse.formats.options import CURRENCY_COLUMN, dimension_column
from runoff.warehouse.readers.columns import MatchedTable
from runoff.warehouse.segments import CURRENCY, EVENT

log = logging.getLogger(__name__)

_MAPPED_DIMENSIONS = (CURRENCY_COLUMN, dimension_column(EVENT))
"""Those that are named under `columns`."""


def require_mapped_columns(matched_tables: list[MatchedTable]) -> None:
    """Some files may lack a mapped column, but one that all lack has been mistyped."""
    claims = [table for table in matched_tables if table.layout is CLAIMS]
    undated = [c for c in claims if not c.columns.keys() & {"reporting_date", "reporting_delay"}]
    if undated and len(undated) < len(claims):
        raise InputError(
            f'{undated[0].table.name} has no column "reporting_date", as other files have. Its '
            f"header has: {', '.join(undated[0].header.names[:40])}. Add the column, or give its "
            'name under [claims], as in other_names = { reporting_date = ["your name"] }.'
        )
    for matched in (matched for matched in matched_tables if not matched.is_wide):
        same_section = [
            peer for peer in matched_tables if peer.options.section == matched.options.section
        ]
        for column, name in _absent_columns(matched).items():
            place = f"columns under [{matched.options.section}]"
            if column in matched.options.dimension_columns and column not in _MAPPED_DIMENSIONS:
                place = f"its heading under [{matched.options.section}.dimensions]"
            elif matched.options.amounts and column in SUMMED:
                place = "the headings under [claims.amounts]"
            if not any(column in peer.columns for peer in same_section):
                raise InputError(
                    f'{matched.table.name} has no column "{name}" (for {column}), nor has any '
                    f"other file. Its header has: {', '.join(matched.header.names[:40])}. Correct "
                    f"{place}."
                )
            log.warning(
                'Warning: %s has no column "%s" (for %s).', matched.table.name, name, column
            )


def _absent_columns(matched: MatchedTable) -> dict[str, str | Sequence[str]]:
    """The mapped columns that a table lacks, with their headings."""
    mapped, present = matched.options.columns, {*matched.columns, *matched.fixed_values}
    absent = {column: mapped[column] for column in sorted(mapped.keys() - present)}
    for name in absent.keys() & {CURRENCY, EVENT}:  # One setting maps these as dimensions too.
        if absent.get(dimension_column(name)) == absent[name]:
            del absent[dimension_column(name)]
    return absent
