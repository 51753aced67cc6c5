"""Which pictures of a known stream arrived in time and decoded exactly."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.harness.playback import FPS, GOP_PICTURES, Arrival, Coded, decode
from benchmarks.race.clip import Clip, coded_pictures
from layercast.lab.analysis.quality import Luma, Screens, freezes, psnr

_LONG_FREEZE = FPS // 2
_GREY = 128

Stretch = list[Coded]
"""In decode order."""


@dataclass(frozen=True)
class Verdict:
    """Shares are in percent of the pictures sent."""

    exact: float
    damaged: float
    late: float
    frozen: float
    """In freezes of over half a second. A damaged picture ends a freeze."""
    longest_gap: int
    """Pictures in a row that were not shown."""
    psnr: float
    """Of the luma on screen against the original, from the mean squared error of the whole run."""


class Judge:
    """Receivers mostly get the same bytes, so it remembers which ones decoded to exact pictures."""

    def __init__(self, clip: Clip) -> None:
        self.clip, self._period = clip, len(clip.originals)
        self._sent = dict(picture for gop in clip.gops for picture in coded_pictures(gop))
        self._exact = dict(_decode(list(self._sent.items())[: self._period]))
        self._known_exact: set[tuple[tuple[int, bytes], ...]] = set()

    @property
    def lossless_psnr(self) -> float:
        arrivals = [Arrival(0, number, data) for number, data in self._sent.items()]
        return self.verdict(arrivals, [0] * len(self.clip.gops)).psnr

    def verdict(self, arrivals: Iterable[Arrival], deadlines: list[float]) -> Verdict:
        """`deadlines` has one time for each GOP."""
        in_time: dict[int, bytes] = defaultdict(bytes)
        late = set()
        for time, number, data in arrivals:
            if time <= deadlines[number // GOP_PICTURES]:
                in_time[number] += data
            else:
                late.add(number)
        shown = dict(picture for stretch in self._stretches(in_time) for picture in self._show(stretch))
        exact = {number for number, picture in shown.items() if picture is self._exact[number % self._period]}
        numbers, screen, error = range(self.clip.pictures), Screens(1, blank=_GREY), 0.0
        for number in numbers:
            original = self.clip.originals[number % self._period]
            if number in shown:
                screen.show(shown[number][: len(original)], 0)
            error += screen.look(original)[0]
        frozen = [len(freeze) for freeze in freezes(number in shown for number in numbers)]
        percent = 100 / len(numbers)
        return Verdict(
            exact=len(exact) * percent,
            damaged=(len(shown) - len(exact)) * percent,
            late=len(late) * percent,
            frozen=sum(length for length in frozen if length > _LONG_FREEZE) * percent,
            longest_gap=int(screen.longest_gap[0]),
            psnr=psnr(error / len(numbers)) or math.inf,
        )

    def _stretches(self, coded: dict[int, bytes]) -> list[Stretch]:
        """Cut before each IDR picture that arrived whole, where a decoder forgets all."""
        stretches: list[Stretch] = [[]]
        for number in filter(coded.__contains__, self._sent):
            if number % GOP_PICTURES == 0 and coded[number] == self._sent[number]:
                stretches.append([])
            stretches[-1].append((number, coded[number]))
        return stretches

    def _show(self, stretch: Stretch) -> list[tuple[int, Luma]]:
        """An exact picture is given as the very array in `_exact`."""
        key = tuple((number % self._period, data) for number, data in stretch)
        exact = {number: self._exact[number % self._period] for number, _ in stretch}
        if key in self._known_exact:
            return list(exact.items())
        shown = [
            (number, exact[number] if np.array_equal(picture, exact[number]) else picture)
            for number, picture in _decode(stretch)
        ]
        if sum(picture is exact[number] for number, picture in shown) == len(stretch):
            self._known_exact.add(key)
        return shown


def _decode(stretch: Stretch) -> Iterator[tuple[int, Luma]]:
    """Each picture's number, and its luma with its chroma below."""
    return ((number, np.asarray(frame.to_ndarray(), np.uint8)) for number, frame in decode(stretch))
