"""Where tasks are computed: in this process, on this machine's cores, or on a Dask cluster."""

import logging
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, suppress
from itertools import tee
from typing import Any, TypeVar

import loky  # type: ignore[import-untyped]
import psutil

from layercast.lab.pickling import CannotCopyError, pack, unpack
from layercast.threads import limit_numpy_threads
from layercast_common.errors import LayercastError

Result = TypeVar("Result")
_CONNECT_SECONDS = 10
_QUEUED_PER_WORKER = 4
_QUEUED_ON_CLUSTER = 1024
_MOST_ON_WINDOWS = 61


def core_count() -> int:
    return int(loky.cpu_count())


def compute(
    tasks: Iterable[Callable[[], Result]], workers: int = 1, cluster: str | None = None
) -> Generator[Result, None, None]:
    """The result of each task, in their order. Closing the generator ends the workers."""
    if workers < 1:
        raise LayercastError("workers must be at least 1")
    try:
        if workers > 1 or cluster:
            # `tasks` keeps those that have no result yet, in case they must run here.
            tasks, to_submit = tee(tasks)
            queued = _QUEUED_ON_CLUSTER if cluster else _QUEUED_PER_WORKER * workers
            with _dask_pool(cluster) if cluster else _local_pool(workers) as pool:
                for future in _submitted(pool, to_submit, queued):
                    yield future.result()
                    next(tasks)
    except CannotCopyError as error:
        if cluster:
            raise LayercastError(
                f"{error}; pass its class or its file, or run without the cluster"
            ) from error
        logging.getLogger("layercast").warning("%s, so the work runs in this process alone", error)
    for task in tasks:
        yield task()


def _submitted(pool: Executor, tasks: Iterable[object], queued: int) -> Iterator[Future[Any]]:
    """In order. No more than `queued` are unfinished at a time, since each holds a copy of its inputs."""
    futures, running = deque[Future[Any]](), set[Future[Any]]()
    for task in tasks:
        futures.append(pool.submit(_call, pack(task)))
        running.add(futures[-1])
        if len(running) >= queued:
            running = wait(running, return_when=FIRST_COMPLETED).not_done
        while futures and futures[0].done():
            yield futures.popleft()
    while futures:
        yield futures.popleft()


def _call(packed: bytes) -> Any:
    return unpack(packed)()


@contextmanager
def _local_pool(workers: int) -> Iterator[Executor]:
    """Unlike those of `multiprocessing`, loky's processes do not run the user's script again."""
    limit_numpy_threads()
    if sys.platform == "win32":
        workers = min(workers, _MOST_ON_WINDOWS)
    pool = loky.ProcessPoolExecutor(workers, initializer=_follow, initargs=(os.getpid(),))
    try:
        yield pool
    except BrokenExecutor as error:
        raise LayercastError("a worker process died; run with --workers 1 to see why") from error
    finally:
        pool.shutdown(kill_workers=True)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask_pool(address: str) -> Iterator[Executor]:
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
