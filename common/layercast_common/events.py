"""Lines for the user and running totals, from code that does no I/O."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

_REPEAT_AFTER = 10.0


@dataclass(frozen=True, slots=True)
class Notice:
    kind: str
    """A stable name, such as `wrong-key`."""
    message: str
    warning: bool = True


def log_notice(notice: Notice) -> None:
    """For shells and commands; the machines only return their notices."""
    level = logging.WARNING if notice.warning else logging.INFO
    logging.getLogger("layercast").log(level, "%s", notice.message, extra={"kind": notice.kind})


class NoticeLimiter:
    """Keeps logs bounded: each kind may speak once every ten seconds."""

    def __init__(self) -> None:
        self._last: dict[str, float] = {}

    def allows(self, kind: str, now: float) -> bool:
        if kind in self._last and now - self._last[kind] < _REPEAT_AFTER:
            return False
        self._last[kind] = now
        return True


def limited(on_notice: Callable[[Notice], None], clock: Callable[[], float]) -> Callable[[Notice], None]:
    """`on_notice` behind a limiter of its own."""
    limiter = NoticeLimiter()

    def say(notice: Notice) -> None:
        if limiter.allows(notice.kind, clock()):
            on_notice(notice)

    return say


_Event = TypeVar("_Event")


class EventLog(Generic[_Event]):
    def __init__(self, counters: Iterable[str]) -> None:
        self.counters = dict.fromkeys(counters, 0)
        self.events: list[_Event | Notice] = []
        self._limiter = NoticeLimiter()

    def count(self, counter: str, amount: int = 1) -> None:
        self.counters[counter] += amount

    def tell(self, kind: str, message: str, now: float, *, warning: bool = True) -> None:
        if self._limiter.allows(kind, now):
            self.events.append(Notice(kind, message, warning))

    def take_events(self) -> list[_Event | Notice]:
        events, self.events = self.events, []
        return events
