"""The whole file of claims as the view `typed`, read as far as the guesses allow."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from runoff.warehouse.db import Connection, parquet
from runoff.warehouse.errors import InputError
from runoff.warehouse.formats.input_schemas import CLAIMS, LATEST, Layout
from runoff.warehouse.formats.options import CURRENCY_COLUMN, ReadOptions
from runoff.warehouse.formats.sources import tables
from runoff.warehouse.inference.draft_settings import DraftSettings
from runoff.warehouse.readers.error_report import UnreadableError
from runoff.warehouse.readers.headers import UndatedError, find
from runoff.warehouse.readers.synonyms import status_of
from runoff.warehouse.readers.to_parquet import parse
from runoff.warehouse.readers.wide import NUMBER
from runoff.warehouse.segments import CURRENCY

UNKNOWN_STATUS = "reopened"
"""What the view has for a status code that is not known. Every known one is "closed"."""

_DATES = Layout(None, {"valuation_date": "date"}, (("valuation_date",),))


def read_typed(
    db: Connection, path: Path, guesses: DraftSettings, codes: list[str], scratch: Path
) -> set[str]:
    """Make the view `typed`. Returns its columns: all that are mapped, or else the date alone."""
    columns = {
        name: names for name in (*CLAIMS.kinds, "recoveries") if (names := guesses.names(name))
    }
    status = {"closed": [c for c in codes if status_of(c)]}
    status[UNKNOWN_STATUS] = [c for c in codes if not status_of(c)]
    if NUMBER in "".join(guesses.names("status")):
        status["closed"] += ["0", "1"]
    settled_only = bool(guesses.values.get("claims.settled_only"))
    # The check that follows asks about the unit and the row count, under the final settings.
    options = ReadOptions(
        columns, status, section="claims", settled_only=settled_only, confirmed=["age_unit"]
    )
    if guesses.currencies:
        stated = {CURRENCY_COLUMN: guesses.names(CURRENCY)} if guesses.names(CURRENCY) else {}
        options = replace(options, columns=columns | stated, dimensions=[CURRENCY], converts=True)
    present: set[str] = set()
    try:
        try:
            present = _view(db, path, CLAIMS, options, scratch)
        except UnreadableError as error:
            if "date_order" not in error.settings:
                raise
            text = "The dates do not show whether the day or the month comes first. Choose one."
            guesses.ask(text, "claims.date_order", ["dmy", "mdy"], stops=True)
            options = replace(options, date_order="dmy")
            present = _view(db, path, CLAIMS, options, scratch)
    except UndatedError:
        with suppress(InputError):  # Any date lets the other columns be read.
            dated = replace(options, valuation_dates={t.name: LATEST for t in tables(path)})
            present = _view(db, path, CLAIMS, dated, scratch) - {"valuation_date"}
    except InputError:
        with suppress(InputError):
            day = {name: columns[name] for name in _DATES.kinds if name in columns}
            present = _view(db, path, _DATES, replace(options, columns=day), scratch)
    return present


def _view(
    db: Connection, path: Path, layout: Layout, options: ReadOptions, scratch: Path
) -> set[str]:
    sheets = find(tables(path), [(layout, options)], leave_out=lambda _: None)
    targets = [scratch / f"{index}.parquet" for index in range(len(sheets))]
    parsed = [parse(db, sheet, target) for sheet, target in zip(sheets, targets, strict=True)]
    db.execute(f"create view typed as select *, file_row_number from {parquet(targets)}")
    return {name for table in parsed for name in table.columns}
