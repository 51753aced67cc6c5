"""Progress on standard error: live on a terminal, and a line every few seconds in a log."""

import asyncio
import contextlib
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from itertools import chain, repeat
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from layercast.cli.console import printable
from layercast.cli.health import Line
from layercast.lab.runner.plan import Plan
from layercast.lab.runner.progress import Progress
from layercast_common.gop import LayeredGop
from layercast_common.net.loop import clock
from layercast_receiver.events import GopReleased

_DRAW_EVERY, _DESCRIBE_EVERY, _LOG_EVERY = 0.2, 0.5, 5.0
_FIRST_STATUS_PAUSES, _STATUS_PAUSE = (5.0, 5.0, 10.0, 10.0), 30.0
_HISTORY = 40
_MAX_ROWS = 12
_BLOCKS = " ▁▂▃▄▅▆▇█"


class Display(Progress):
    """Drawn from a thread, so that a slow terminal never holds up the sender. With no unit, logs get none."""

    def __init__(self, unit: str | None = None) -> None:
        self._unit, self._finished = unit, threading.Event()
        can_draw = sys.stderr.isatty() and not Console(file=sys.stderr).is_dumb_terminal
        self._thread = threading.Thread(target=self._draw if can_draw else self._log, daemon=True)
        self.begin("")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        self._thread.join(timeout=2)

    def begin(self, stage: str, total: int | None = None) -> None:
        self._stage, self._total, self._done = stage, total, 0
        self._rows: list[tuple[str, str]] = []

    def advance(self, steps: int = 1) -> None:
        self._done += steps

    def follow(self, stage: str, plan: Plan) -> Self:
        self.begin(stage, plan.gops)
        self._rows = [(receiver.name, "") for receiver in plan.receivers[:_MAX_ROWS]]
        return self

    def gop_sent(self, number: int, gop: LayeredGop) -> None:
        self.advance()

    def gop_released(self, receiver: int, event: GopReleased) -> None:
        if receiver < len(self._rows):
            name, history = self._rows[receiver]
            block = _BLOCKS[(len(_BLOCKS) - 1) * len(event.layers) // max(1, event.layer_count)]
            self._rows[receiver] = (name, (history + block)[-_HISTORY:])

    def _line(self) -> str:
        total = f" of {self._total}" if self._total else ""
        return printable(self._stage) + (f": {self._unit} {self._done}{total}" if self._done else "")

    def _log(self) -> None:
        while self._unit and not self._finished.wait(_LOG_EVERY):
            logging.getLogger("layercast").info("%s", self._line())

    def _draw(self) -> None:
        console = Console(file=sys.stderr, soft_wrap=True)
        live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
        with contextlib.suppress(OSError), live:  # A closed terminal must not end a broadcast.
            while not self._finished.wait(_DRAW_EVERY):
                live.update(self._render(console), refresh=True)

    def _render(self, console: Console) -> RenderableType:
        head, rows = Table.grid(padding=(0, 2)), Table.grid(padding=(0, 2))
        bar = [ProgressBar(self._total, self._done, width=30)] if self._total else []
        head.add_row(*bar, Text(self._line(), no_wrap=True))
        for name, history in self._rows if console.encoding.startswith("utf") else ():
            if history:
                rows.add_row(Text(name), Text(history, "green"))
        return Group(head, rows)


class _Health(Display):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[Line] = []

    def _log(self) -> None:
        for pause in chain(_FIRST_STATUS_PAUSES, repeat(_STATUS_PAUSE)):
            if self._finished.wait(pause):
                return
            if parts := [f"{line.label}: {line.text}" for line in self.lines if line.label]:
                logging.getLogger("layercast").info("%s", "; ".join(parts))

    def _render(self, console: Console) -> RenderableType:
        table = Table.grid(padding=(0, 2))
        for label, text, is_bad in self.lines:
            table.add_row(Text(label.capitalize(), "bold"), Text(printable(text), "red" if is_bad else ""))
        return table


@contextlib.contextmanager
def ticking(describe: Callable[[float], list[Line]]) -> Iterator[None]:
    """Keep a command's health on show. `describe` is called on the running loop, with the time."""

    async def tick(display: _Health) -> None:
        while True:
            await asyncio.sleep(_DESCRIBE_EVERY)
            display.lines = describe(clock())

    with _Health() as display, contextlib.ExitStack() as cleanup:
        cleanup.callback(asyncio.create_task(tick(display)).cancel)
        yield
