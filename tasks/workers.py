"""Where a fit is computed. Sampled fits hold the interpreter lock too long to share a process."""

import os
import threading
import warnings
from concurrent.futures import BrokenExecutor
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from runoff.tasks import fit_worker
from runoff.tasks.fit_worker import Fit, Fitted
from runoff.tasks.job import Job
from runoff.warehouse.collection import collect_seldom
from runoff.warehouse.stopping import end_with

_ONE_CORE = dict.fromkeys(("RUNOFF_SAMPLER_CORES", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_IDLE_SECONDS = 20
"""A worker process that has been idle for this long ends, and gives back its memory."""

_lock = threading.Lock()
_pools: dict[int, Any] = {}


def _start_worker(parent: int) -> None:
    end_with(parent)
    collect_seldom()


def stop() -> None:
    """End the worker processes at once. The fits that they are making fail."""
    while _pools:
        _pools.popitem()[1].shutdown(kill_workers=True)


def compute(job: Job, fit: Fit, processes: int) -> Fitted:
    """`processes` is the size of the pool for sampled fits, or 0 to make them here, one by one."""
    if not fit.is_sampled:
        return fit_worker.make(job, fit)
    with _lock:
        if not processes:
            with threadpool_limits(1):
                return fit_worker.make(job, fit)
        # Unlike multiprocessing's, these processes do not run the user's script again.
        if processes not in _pools:
            # A worker that has idled, or grown by compiling, is replaced between fits at no loss.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
            _pools[processes] = ProcessPoolExecutor(
                processes,
                timeout=_IDLE_SECONDS,
                env=_ONE_CORE,
                initializer=_start_worker,
                initargs=(os.getpid(),),
            )
        pool = _pools[processes]
    try:
        fitted: Fitted = pool.submit(fit_worker.make, job, fit).result()
    except BrokenExecutor:  # A worker died, as for lack of memory. Later fits get a new pool.
        _pools.pop(processes, None)
        raise
    return fitted
