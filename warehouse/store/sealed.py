"""The cache's JSON files, which count as absent if they are damaged or were edited."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from runoff.warehouse import disk
from runoff.warehouse.store.ledger import fingerprint


def write_sealed(path: Path, content: object, version: str = "") -> None:
    disk.write_whole(path, json.dumps([fingerprint([version, content]), content]).encode())


def read_sealed(path: Path, version: str = "") -> Any:
    """The content, or None unless it is as it was written, and under this `version`."""
    with suppress(OSError, ValueError, TypeError):
        seal, content = json.loads(path.read_bytes())
        if seal == fingerprint([version, content]):
            return content
    return None
