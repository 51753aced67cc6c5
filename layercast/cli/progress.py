"""The progress of a job that has an end, on standard error."""

import logging
from collections.abc import Sequence

from rich.console import Console, Group, RenderableType
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from layercast.cli.console import printable
from layercast.cli.display import Shown
from layercast.progress import Progress
from layercast_common.gop import LayeredGop
from layercast_receiver.events import GopReleased

_LOG_EVERY = 5.0
_HISTORY = 40
_MAX_ROWS = 12
_BLOCKS = " ▁▂▃▄▅▆▇█"


class Display(Shown, Progress):
    """With no unit, logs get none."""

    def __init__(self, unit: str | None = None) -> None:
        self._unit = unit
        self.begin("")

    def begin(self, stage: str, total: int | None = None, receivers: Sequence[str] = ()) -> None:
        self._stage, self._total, self._done = stage, total, 0
        self._rows = [(name, "") for name in receivers[:_MAX_ROWS]]

    def advance(self, steps: int = 1) -> None:
        self._done += steps

    def on_gop(self, gop: LayeredGop) -> None:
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

    def _render(self, console: Console) -> RenderableType:
        head, rows = Table.grid(padding=(0, 2)), Table.grid(padding=(0, 2))
        bar = [ProgressBar(self._total, self._done, width=30)] if self._total else []
        head.add_row(*bar, Text(self._line(), no_wrap=True))
        for name, history in self._rows if console.encoding.startswith("utf") else ():
            if history:
                rows.add_row(Text(name), Text(history, "green"))
        return Group(head, rows)
