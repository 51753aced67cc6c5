"""What the API's calls share.

Each runs its event loop in a thread of its own, so it also works where a loop is running already, and keeps
its timing whatever that loop does.
"""

import asyncio
import concurrent.futures
import contextlib
import inspect
import threading
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, Generic, ParamSpec, Self, TypeVar

from pydantic import ValidationError

from layercast_common.errors import LayercastError, describe_error
from layercast_common.net.loop import new_event_loop

_Result = TypeVar("_Result")
_Arguments = ParamSpec("_Arguments")
WAKE_SECONDS = 0.25
"""On Windows, Ctrl-C does not end a wait for another thread."""


def run_in_background(work: Coroutine[Any, Any, _Result]) -> _Result:
    with Background(work) as background:
        return background.wait()


async def await_in_background(work: Coroutine[Any, Any, _Result]) -> _Result:
    """Cancelling it cancels `work`, and waits for that to end. Cancelling it again does not wait."""
    background = Background(work).__enter__()
    finished = asyncio.wrap_future(background.finished)
    try:
        await asyncio.wait([finished])
    except asyncio.CancelledError:
        try:
            background.cancel()
            await asyncio.wait([finished])
        finally:
            background.cancel()
        raise
    return background.wait()


def with_arguments_of(
    model: Callable[_Arguments, object],
) -> Callable[[Callable[..., _Result]], Callable[_Arguments, _Result]]:
    """For a function that passes all its arguments to `model`, so that they are listed once."""

    def decorate(function: Callable[..., _Result]) -> Callable[_Arguments, _Result]:
        result = inspect.signature(function).return_annotation
        vars(function)["__signature__"] = inspect.signature(model).replace(return_annotation=result)
        return function

    return decorate


class Background(Generic[_Result]):
    """Runs a coroutine in a thread. Leaving the context cancels it, and waits for it."""

    def __init__(self, work: Coroutine[Any, Any, _Result]) -> None:
        self._loop = new_event_loop()
        self._task = self._loop.create_task(work)
        self.finished: concurrent.futures.Future[None] = concurrent.futures.Future()

    def __enter__(self) -> Self:
        self._thread = threading.Thread(target=self._run, name="layercast", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel()
        # When the interpreter shuts down, a daemon thread no longer runs and would never be joined.
        if threading.main_thread().is_alive():
            self._thread.join()

    def cancel(self) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._task.cancel)

    def wait(self) -> _Result:
        while not concurrent.futures.wait([self.finished], WAKE_SECONDS).done:
            pass
        return self._task.result()

    def _run(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(asyncio.wait([self._task]))
        finally:
            self.finished.set_result(None)


@contextlib.contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise LayercastError(describe_error(error)) from None


def quantity(value: float | str | None, parse: Callable[[str], float]) -> float | None:
    return None if value is None else parse(str(value))
