"""What the status codes of a file of claims mean."""

from collections import Counter
from itertools import product
from pathlib import Path

from runoff.warehouse.db import Connection, records
from runoff.warehouse.formats.excel import shown
from runoff.warehouse.formats.input_schemas import STATUSES
from runoff.warehouse.formats.options import status_key
from runoff.warehouse.formats.sources import tables
from runoff.warehouse.inference.draft_settings import DraftSettings
from runoff.warehouse.inference.typed_view import UNKNOWN_STATUS
from runoff.warehouse.questions import toml
from runoff.warehouse.readers.column_sample import MOST_CODES
from runoff.warehouse.readers.synonyms import status_of


def count_status_codes(path: Path, guesses: DraftSettings) -> Counter[str]:
    """The number of rows with each status code, under its first spelling."""
    counts, spellings = Counter[str](), dict[str, str]()
    for name, table in product(guesses.names("status"), tables(path)):
        header = table.likely_header()
        if table.is_hidden or header is None or name not in header.names:
            continue
        index = header.names.index(name)
        for batch in table.batches(header, [index]):
            for entry in batch.columns[index].value_counts().to_pylist():
                if code := shown(entry["values"].strip()):
                    counts[spellings.setdefault(status_key(code), code)] += entry["counts"]
    return Counter(dict(counts.most_common(MOST_CODES)))


def infer_statuses(
    db: Connection, typed: set[str], codes: Counter[str], guesses: DraftSettings
) -> None:
    """List the known codes under their statuses, and ask about the others."""
    for status in STATUSES:
        if known := [code for code in codes if status_of(code) == status]:
            guesses.guess(f"claims.status.{status}", known)
    if unknown := [code for code in codes if status_of(code) is None]:
        look_closed = _unknown_look_closed(db, typed, guesses)
        listed = ", ".join(f"{toml(code)} (rows: {codes[code]:,})" for code in unknown)
        hint = " Hardly any such row has a case estimate." if look_closed else ""
        text = (
            f"What does the status {listed} mean?{hint} A close stops until each code is in the "
            "list of open, closed or reopened."
        )
        for status in ("closed",) if look_closed else ("closed", "open"):
            guesses.offer(text, f"claims.status.{status}", unknown, stops=True)


def _unknown_look_closed(db: Connection, typed: set[str], guesses: DraftSettings) -> bool:
    if "status" not in typed or guesses.names("transaction_date"):
        return False
    query = """select avg((abs(coalesce(case_estimate, incurred - paid)) < 0.01)::int) > 0.95 as nil
        from typed where status = $1"""
    return bool(records(db, query, UNKNOWN_STATUS)[0]["nil"])
