"""From the inbox to loads: each file is parsed once, and stored under a key of its content.

In: the inbox and the settings. Out: a `Load` for each distinct table.
"""

from runoff.warehouse.staging.ingest.inbox import inbox_files
from runoff.warehouse.staging.ingest.loads import (
    Load,
    claim_loads,
    entry,
    placed_rows,
    store,
    stored_loads,
)
from runoff.warehouse.staging.ingest.staging import stage

__all__ = [
    "Load",
    "claim_loads",
    "entry",
    "inbox_files",
    "placed_rows",
    "stage",
    "store",
    "stored_loads",
]
