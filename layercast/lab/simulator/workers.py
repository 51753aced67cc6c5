"""Where batches of runs are computed: on this machine's cores or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from itertools import islice
from typing import TypeVar

from layercast.lab.spawning import main_hidden
from layercast_common.errors import LayercastError

Task = TypeVar("Task")
Result = TypeVar("Result")
_CONNECT_SECONDS = 10
_QUEUED_PER_WORKER = 4
_QUEUED_ON_CLUSTER = 1024
_MOST_ON_WINDOWS = 61
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def compute(
    function: Callable[[Task], Result], tasks: Iterable[Task], workers: int, cluster: str | None
) -> Generator[tuple[Task, Result], None, None]:
    """Each task with its result, as they finish."""
    queued = _QUEUED_PER_WORKER * workers if cluster is None else _QUEUED_ON_CLUSTER
    waiting = iter(tasks)
    running: dict[Future[Result], Task] = {}
    with _local_pool(workers) if cluster is None else _dask_pool(cluster) as pool:
        while True:
            for task in islice(waiting, queued - len(running)):
                with main_hidden() if cluster is None else nullcontext():
                    running[pool.submit(function, task)] = task
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


@contextmanager
def _local_pool(workers: int) -> Generator[Executor, None, None]:
    # The processes fill the cores already; threads inside numpy would only fight them.
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")
    if sys.platform == "win32":
        workers = min(workers, _MOST_ON_WINDOWS)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_follow_parent)
    try:
        yield pool
    except BaseException as error:
        # A batch can take minutes, and nobody is waiting for it any more.
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        if isinstance(error, BrokenExecutor):
            raise LayercastError("a worker process died; run with --workers 1 to see why") from error
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask_pool(address: str) -> Generator[Executor, None, None]:
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise LayercastError(
            "--cluster needs Dask; install it with: pip install 'layercast[cluster]'"
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise LayercastError(
            f"no Dask scheduler answers at {address!r}; start one, and give it as tcp://HOST:PORT"
        ) from error
    with client:
        try:
            yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]
        except KilledWorker as error:
            raise LayercastError("the Dask workers keep dying; install this Layercast on each") from error
