"""The time of `blend` beside that of its members, each fitted on its own, on Meyers' panel.

    uv run python benchmarks/blend_cost.py

It needs RUNOFF_REFERENCE_DATA, and reads no outcome.
"""

import os
import time
from datetime import date
from pathlib import Path

from runoff.models import Triangle, get_model
from runoff.models.blend.additive import Additive, ExpectedLevel, PaidFromIncurred
from runoff.models.blend.experience import Movements
from runoff.warehouse.triangles.files import assemble, read_cells


def members(triangle: Triangle) -> None:
    """The level that the additive views share is estimated once, as in `blend`."""
    level = ExpectedLevel.of(*(Movements.of(triangle, measure) for measure in triangle.measures))
    Additive(level=level).fit(triangle, "paid")
    Additive(level=level).fit(triangle, "incurred")
    PaidFromIncurred(level=level).fit(triangle, "paid")
    get_model("mack").fit(triangle, "incurred")


def main() -> None:
    lines = read_cells(Path(os.environ["RUNOFF_REFERENCE_DATA"], "cas", "panel-200.csv"))
    seconds = {members: 0.0, get_model("blend").fit: 0.0}
    for cells in list(lines.values()) * 3:
        for work in seconds:
            triangle, start = assemble(cells, date(1997, 12, 31)), time.process_time()
            work(triangle)
            seconds[work] += time.process_time() - start
    parts, whole = (1000 * each / 3 / len(lines) for each in seconds.values())
    print(f"blend: {whole:.1f} ms; its members: {parts:.1f} ms; ratio {whole / parts:.2f}")


if __name__ == "__main__":
    main()
