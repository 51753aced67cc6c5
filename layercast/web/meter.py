"""Figures that change with every GOP, made steady enough to read."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from layercast_common.gop import PictureKind
from layercast_sender.events import MemberStatus, SenderStatus

_STEADY_SECONDS = 2.0


class Meter:
    def __init__(self, window: float) -> None:
        self._window = window
        self._samples: deque[tuple[float, float]] = deque()

    def note(self, now: float, total: float) -> None:
        self._samples.append((now, total))
        while len(self._samples) > 2 and now - self._samples[1][0] >= self._window:
            self._samples.popleft()

    @property
    def per_second(self) -> float:
        if not self._samples:
            return 0.0
        (start, before), (end, after) = self._samples[0], self._samples[-1]
        return (after - before) / (end - start) if end > start else 0.0


class SteadyPicture:
    """The picture that a receiver mostly has. A few lost GOPs show in its frame rate instead."""

    def __init__(self) -> None:
        self._kind: PictureKind = "full"
        self._full_share, self._seen = 1.0, -math.inf

    def follow(self, picture: PictureKind, now: float) -> PictureKind:
        if picture != "none":
            step, self._seen = 1 - math.exp((self._seen - now) / _STEADY_SECONDS), now
            self._full_share += step * ((picture == "full") - self._full_share)
            if abs(self._full_share - 0.5) > 0.25:
                self._kind = "full" if self._full_share > 0.5 else "small"
        return "none" if now - self._seen > _STEADY_SECONDS else self._kind


class SteadyAudience:
    def __init__(self) -> None:
        self._pictures: dict[str, SteadyPicture] = {}

    def follow(self, members: Iterable[MemberStatus], now: float) -> list[MemberStatus]:
        """One that has shown nothing lately, as when the source has stalled, starts afresh."""
        before, self._pictures, steadied = self._pictures, {}, []
        for member in members:
            steady = self._pictures[member.name] = (
                member.shown and before.get(member.name)
            ) or SteadyPicture()
            picture = steady.follow(member.picture, now)
            delay = member.delay if member.delay and picture != "none" else None
            steadied.append(replace(member, picture=picture, delay=delay))
        return steadied


def is_weak(member: MemberStatus) -> bool:
    """It misses a part of the video. Loss alone, which is repaired, never weighs this much."""
    return member.weakness > 0.1


def rate_found(status: SenderStatus, sent: float) -> float | None:
    """A link that goes on taking more than it was found to carry has grown."""
    return status.bottleneck and max(status.bottleneck, sent)
