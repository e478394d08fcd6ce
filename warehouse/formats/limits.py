"""How large an input may be. Each limit is far above real use, and docs/files.md states it."""

FILE_BYTES = 20 * 10**9
UNPACKED_BYTES = 20 * 10**9
PACKING = 200
"""How many times its own size a gzip file may unpack to, once that is past `FREELY_UNPACKED`."""
FREELY_UNPACKED = 10**8
WORKBOOK_BYTES = 5 * 10**8
"""Packed or unpacked: a sheet is held in memory whole."""
SHEET_CELLS = 2 * 10**7
CLAIM_FILES = 2**16
"""The most that a row's address in staging/sql/snapshots.sql has room for."""
EXCEL_ROWS = (65_536, 1_048_576)
"""The rows of a sheet in the old format and in the new."""
COLUMNS = 2_000
CELL_CHARACTERS = 32_767
LINE_CHARACTERS = 10**6
TITLE_ROWS = 100
PARSE_ERRORS = 10_000
"""Reading a table stops after this many unreadable cells."""


def size(count: int) -> str:
    return f"{count / 10**9:g} GB" if count >= 10**9 else f"{count / 10**6:g} MB"
