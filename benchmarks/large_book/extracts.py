"""A large insurer's snapshots, simulated once and kept as CSV."""

import json
import subprocess
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from large_book.processes import own

CACHE = Path(__file__).parents[2] / "build" / "benchmarks"
YEARS = range(2016, 2026)


@dataclass(frozen=True)
class Extracts:
    """Forty quarters of simulated snapshots, and how they were exported."""

    rows: int
    lines: int = 6
    per_quarter: bool = False
    shuffled: bool = False
    case: str = "case_estimate"

    def files(self) -> list[Path]:
        folder = CACHE / "-".join(f"{name}={value}" for name, value in asdict(self).items())
        if not folder.exists():
            subprocess.run(own(write_extracts, folder, json.dumps(asdict(self))), check=True)
        return sorted(folder.iterdir())


def write_extracts(folder: str, description: str) -> None:
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    from runoff.models.core.periods import Calendar
    from runoff.simulation.claims import simulate
    from runoff.simulation.demo import LINES

    wanted = Extracts(**json.loads(description))
    ends = [Calendar().end(period) for period in range(4 * YEARS.start, 4 * YEARS.stop)]
    kinds = [LINES[index % len(LINES)] for index in range(wanted.lines)]

    def book(scale: float) -> list:
        lines = [
            replace(kind, name=f"{kind.name}{n}", claims_a_year=scale * kind.claims_a_year)
            for n, kind in enumerate(kinds, start=1)
        ]
        return [simulate(line, YEARS, seed=1) for line in lines]

    def export(table: pa.Table) -> pa.Table:
        paid, case = table["paid"].to_numpy(), table["case_estimate"].to_numpy()
        if wanted.case == "incurred":
            table = table.set_column(7, "incurred", pa.array((paid + case).round(2)))
        if wanted.shuffled:
            table = table.take(np.random.default_rng(1).permutation(len(table)))
        return table

    days = np.array(ends, "datetime64[D]").astype(int)
    trial = sum((claims.reported[:, None] <= days).sum() for claims in book(1.0))
    lines = book(wanted.rows / trial)
    tables = {
        f"claims-{day}.csv": pa.concat_tables(claims.snapshot(day) for claims in lines)
        for day in ends
    }
    if not wanted.per_quarter:
        tables = {"claims.csv": pa.concat_tables(tables.values())}
    (unfinished := Path(f"{folder}.part")).mkdir(parents=True, exist_ok=True)
    options = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
    for name, table in tables.items():
        pyarrow.csv.write_csv(export(table), unfinished / name, options)
    unfinished.rename(folder)
