"""Lines for the user, from code that does no I/O."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

_REPEAT_AFTER = 10.0


@dataclass(frozen=True, slots=True)
class Notice:
    kind: str
    """A stable name, such as `wrong-key`."""
    message: str
    warning: bool = True


def log_notice(notice: Notice) -> None:
    """For shells and commands; the machines only return their notices."""
    logging.getLogger("layercast").log(
        logging.WARNING if notice.warning else logging.INFO, "%s", notice.message
    )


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
