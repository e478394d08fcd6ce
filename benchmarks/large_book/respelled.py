"""The same snapshots, with dates, quotes and decimal marks as other systems write them."""

import json
import subprocess
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path

from large_book.extracts import CACHE, Extracts
from large_book.processes import own

SPELLINGS = {
    "Dates with ` 00:00:00`": {"dates": "%Y-%m-%d 00:00:00"},
    "Day first": {"dates": "%d/%m/%Y"},
    "Every cell quoted": {"quoted": True},
    "Semicolons and decimal commas": {"mark": ","},
    "All of these": {"dates": "%d/%m/%Y 00:00:00", "quoted": True, "mark": ","},
}


@dataclass(frozen=True)
class Respelled:
    """The one file of `Extracts(rows)`, as another system would write it."""

    rows: int
    dates: str = "%Y-%m-%d"
    quoted: bool = False
    mark: str = "."

    def files(self) -> list[Path]:
        description = json.dumps(asdict(self))
        folder = CACHE / f"respelled-{zlib.crc32(description.encode()):08x}"
        if not folder.exists():
            subprocess.run(own(write_respelled, folder, description), check=True)
        return sorted(folder.iterdir())


def write_respelled(folder: str, description: str) -> None:
    import duckdb

    wanted = Respelled(**json.loads(description))
    [plain] = Extracts(wanted.rows).files()
    days = ("valuation_date", "accident_date", "reporting_date")
    columns = [f"strftime({day}::date, '{wanted.dates}') as {day}" for day in days]
    columns += [f"replace({it}, '.', '{wanted.mark}') as {it}" for it in ("paid", "case_estimate")]
    options = f"delimiter '{';' if wanted.mark == ',' else ','}'"
    options += ", force_quote *" if wanted.quoted else ""
    (unfinished := Path(f"{folder}.part")).mkdir(exist_ok=True)
    duckdb.execute("set enable_progress_bar = false").execute(
        f"""copy (select * replace ({", ".join(columns)}) from read_csv($plain, all_varchar = true))
        to $target ({options})""",
        {"plain": str(plain), "target": str(unfinished / plain.name)},
    )
    unfinished.rename(folder)
