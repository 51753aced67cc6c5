"""Progress on standard error: live bars on a terminal, and a line every few seconds elsewhere."""

import logging
import sys
import threading
import time
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from layercast.lab.runner.plan import Plan
from layercast.lab.runner.record import Observer
from layercast_common.gop import LayeredGop
from layercast_receiver.events import GopReleased

_LINE_EVERY = 5.0
_HISTORY = 40
_MAX_ROWS = 12
_BLOCKS = " ▁▂▃▄▅▆▇█"

_log = logging.getLogger("layercast")


class Progress(Observer):
    """Drawn from a thread, so that a slow terminal never holds up the sender."""

    def __init__(self) -> None:
        self._stage, self._done = "", 0
        self._total: int | None = None
        self._rows: list[tuple[str, str]] = []
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._draw if sys.stderr.isatty() else self._log, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        self._thread.join(timeout=2)

    def begin(self, stage: str, gops: int | None = None) -> None:
        self._stage, self._total, self._done, self._rows = stage, gops, 0, []

    def advance(self) -> None:
        self._done += 1

    def follow(self, stage: str, plan: Plan) -> Observer:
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

    def _count(self) -> str:
        total = f" of {self._total}" if self._total else ""
        return f"GOP {self._done}{total}" if self._done else ""

    def _log(self) -> None:
        while not self._finished.wait(_LINE_EVERY):
            _log.info("%s", ": ".join(filter(None, [self._stage, self._count()])))

    def _draw(self) -> None:
        console = Console(file=sys.stderr)
        with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
            while not self._finished.wait(0.2):
                live.update(self._picture(console.encoding.startswith("utf")), refresh=True)

    def _picture(self, with_blocks: bool) -> RenderableType:
        head, rows = Table.grid(padding=(0, 2)), Table.grid(padding=(0, 2))
        bar = ProgressBar(self._total, self._done, width=30, animation_time=time.monotonic())
        head.add_row(Text(self._stage, "bold"), bar, self._count())
        for name, history in self._rows if with_blocks else ():
            if history:
                rows.add_row(Text(name), Text(history, "green"))
        return Group(head, rows)
