"""A token bucket for each asker."""

from collections.abc import Hashable

from layercast_common.recent import Recent

_REMEMBERED_ASKERS = 4096


class Ration:
    """So many a second for each asker, after a first burst."""

    def __init__(self, per_second: float, burst: int) -> None:
        self._cost, self._credit = 1 / per_second, (burst - 0.5) / per_second
        self._paid_until: Recent[Hashable, float] = Recent(_REMEMBERED_ASKERS)

    def would_allow(self, asker: Hashable, now: float) -> bool:
        return self._paid_until.get(asker, now) - now <= self._credit

    def allows(self, asker: Hashable, now: float) -> bool:
        allowed = self.would_allow(asker, now)
        self._paid_until[asker] = max(self._paid_until.get(asker, now), now) + self._cost * allowed
        return allowed
