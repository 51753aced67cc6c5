"""The terminal's warnings, kept for the page."""

import logging
import threading
import time
from dataclasses import dataclass
from typing import Any

from layercast_common.recent import Recent

_KEPT = 50
_STANDING_SECONDS = 15.0
"""A trouble that goes on is told again within this time, unless a notice of its own tells its end."""
_ENDED_BY = {
    "source-absent": "source-back",
    "source-lost": "source-back",
    "sound-absent": "sound-back",
    "sound-lost": "sound-back",
    "nobody": "joined",
    "no-picture": "picture-back",
    "second-sender": "only-sender",
}


@dataclass(slots=True)
class _Warning:
    kind: str | None
    time: float
    count: int
    is_over: bool = False


class WarningLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._warnings: Recent[str, _Warning] = Recent(_KEPT)
        self._guard = threading.Lock()

    def emit(self, record: logging.LogRecord) -> None:
        kind, message = getattr(record, "kind", None), record.getMessage()
        with self._guard:
            for earlier in self._warnings.values():
                if kind and earlier.kind and kind in (earlier.kind, _ENDED_BY.get(earlier.kind)):
                    earlier.is_over = True
            if record.levelno >= logging.WARNING:
                count = self._warnings[message].count if message in self._warnings else 0
                self._warnings[message] = _Warning(kind, time.monotonic(), count + 1)

    def describe(self) -> list[dict[str, Any]]:
        """The newest first."""
        with self._guard:
            now, warnings = time.monotonic(), list(reversed(self._warnings.items()))
        return [
            {
                "message": message,
                "kind": each.kind,
                "age": round(now - each.time, 1),
                "count": each.count,
                "standing": not each.is_over
                and (each.kind in _ENDED_BY or now - each.time < _STANDING_SECONDS),
            }
            for message, each in warnings
        ]
