"""Where a fit is computed. Fits hold the interpreter lock, so many need several processes."""

import os
import signal
import threading
import warnings
from collections.abc import Collection, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from runoff.models.registry import model_class
from runoff.tasks import fit_worker
from runoff.tasks.fit_worker import Fit, Fitted
from runoff.tasks.job import Job
from runoff.warehouse.collection import collect_seldom
from runoff.warehouse.stopping import end_with

_ONE_CORE = dict.fromkeys(("RUNOFF_SAMPLER_CORES", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_IDLE_SECONDS = 20
"""A worker process that has been idle for this long ends, and gives back its memory."""

_sampling, _pools_lock = threading.Lock(), threading.Lock()
_pools: dict[int, Any] = {}


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    end_with(parent)
    collect_seldom()


def _load(models: Collection[str]) -> None:
    for name in models:
        model_class(name)
    import_module("pandas")  # Arrow does so when it is first given an array.


def warm_up(processes: int, models: Collection[str]) -> None:
    """Start the worker processes, which import these models. This does not wait for them."""
    with _ignoring_ctrl_c(), suppress(BrokenExecutor):  # The first fit finds that out.
        for _ in range(processes):
            _pool(processes).submit(_load, models)


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Processes that start within inherit this, and so print no traceback amid their imports."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def stop() -> None:
    """End the worker processes at once. The fits that they are making fail."""
    while _pools:
        _pools.popitem()[1].shutdown(kill_workers=True)


def compute(job: Job, fit: Fit, processes: int) -> Fitted:
    """`processes` is the size of the pool that makes the fit, or 0 to make it here."""
    if processes:
        pool = _pool(processes)
        try:
            fitted: Fitted = pool.submit(fit_worker.make, job, fit).result()
            return fitted
        except BrokenExecutor:  # A worker died, as for lack of memory. Later fits get a new pool.
            with _pools_lock:
                if _pools.get(processes) is pool:
                    del _pools[processes]
            if fit.is_sampled:  # A quick fit was most likely only in the same pool.
                raise
    if not fit.is_sampled:
        return fit_worker.make(job, fit)
    with _sampling, threadpool_limits(1):  # One by one, a core to a chain.
        return fit_worker.make(job, fit)


def _pool(processes: int) -> Any:
    """Unlike multiprocessing's, these processes do not run the user's script again."""
    with _pools_lock:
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
        return _pools[processes]
