"""What the API's blocking calls share.

Each runs its event loop in a thread of its own, so it also works where a loop is running already.
"""

import asyncio
import contextlib
import threading
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, Generic, Self, TypeVar

from pydantic import ValidationError

from layercast_common.errors import LayercastError, describe_error
from layercast_common.net.loop import new_event_loop

_Result = TypeVar("_Result")
WAKE_SECONDS = 0.25
"""On Windows, Ctrl-C does not end a wait for another thread."""


def run_in_background(work: Coroutine[Any, Any, _Result]) -> _Result:
    with Background(work) as background:
        return background.wait()


class Background(Generic[_Result]):
    """Runs a coroutine in a thread. Leaving the context cancels it, and waits for it."""

    def __init__(self, work: Coroutine[Any, Any, _Result]) -> None:
        self._loop = new_event_loop()
        self._task = self._loop.create_task(work)
        self._done = threading.Event()

    def __enter__(self) -> Self:
        self._thread = threading.Thread(target=self._run, name="layercast", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._task.cancel)
        # When the interpreter shuts down, a daemon thread no longer runs and would never be joined.
        if threading.main_thread().is_alive():
            self._thread.join()

    def wait(self) -> _Result:
        while not self._done.wait(WAKE_SECONDS):
            pass
        return self._task.result()

    def _run(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(asyncio.wait([self._task]))
        finally:
            self._done.set()


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise LayercastError(describe_error(error)) from None


def quantity(value: float | str | None, parse: Callable[[str], float]) -> float | None:
    return None if value is None else parse(str(value))
