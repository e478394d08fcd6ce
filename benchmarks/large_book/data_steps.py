"""What is timed of runoff, from the files to a checked cube."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


def check_data(folder: str) -> None:
    """The steps of a close on its data, without Prefect. Prints what the peers' scripts print."""
    import pandas as pd

    import runoff.checks.controls
    import runoff.checks.cube
    import runoff.checks.layouts
    import runoff.checks.records
    import runoff.checks.segments  # noqa: F401
    from runoff.checks.validation import between, offending_rows
    from runoff.tasks import ingest
    from runoff.tasks.job import Job
    from runoff.warehouse.config.settings import read_settings
    from runoff.warehouse.db import one_engine
    from runoff.warehouse.store.project import Project

    offending_rows("start-up", {"one": between("one", 1, 1)}, pd.DataFrame({"one": [1]}))
    project, seconds = Project.open(folder), {}
    known = set(project.loads.glob("*.parquet"))

    @contextmanager
    def timed(step: str) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        seconds[step] = [time.perf_counter() - wall, time.process_time() - cpu]

    with project.writing() as scratch, ExitStack() as engine:
        job = Job(project, read_settings(project.settings_file), scratch)
        with timed("intake"):
            loads = ingest.ingest.fn(job)
        with timed("cube"):
            engine.enter_context(one_engine(scratch))
            job, scope = ingest.build_cube.fn(job, loads, None)
        with timed("checks"), ingest.storing_data(job, scope.run_key):
            outcomes = ingest.check_records.fn(job, scope.run_key)
            outcomes += ingest.check_cube.fn(job, scope.run_key, loads)
        with timed("histories"):
            ingest.list_histories.fn(job, scope.run_key)
        paid = float(pd.read_parquet(job.table("cube"))["paid"].sum())
    if stopped := [outcome.message for outcome in outcomes if outcome.stops]:
        sys.exit("\n".join(stopped))
    measured = {
        "histories": seconds.pop("histories")[0],
        "seconds": seconds,
        "paid": paid,
        "rows": sum(load.rows for load in loads),
        "parsed": sum(load.path not in known for load in loads),
    }
    print(json.dumps(measured))
