"""What viewers saw: how far each picture is from the source and from the one sent, and the freezes."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from PIL import Image

FREEZE_PICTURES = 8
"""Fewer missing pictures in a row are a low frame rate, which is how layers are meant to degrade."""

Luma = NDArray[np.uint8]
Mask = NDArray[np.bool_]

_NOTHING_YET = -1
_BLACK = 16


class Screens:
    """The one judge of quality. For each picture in turn, `show` what arrived and then `look`.

    A screen that is shown nothing keeps its last picture. Before its first, it has the luma `blank`.
    """

    def __init__(self, count: int, blank: int = _BLACK) -> None:
        self.longest_gap = np.zeros(count, np.int64)
        """The most pictures missed in a row."""
        self.freezes = np.zeros(count, np.int64)
        self.frozen = np.zeros(count, np.int64)
        """Pictures missed during freezes."""
        self._blank = blank
        self._gap = np.zeros(count, np.int64)
        self._fresh = np.zeros(count, np.bool_)
        self._on_screen = np.full(count, _NOTHING_YET)
        self._pictures: dict[int, Luma] = {}
        self._count = 0

    def show(self, luma: Luma, screens: Mask | list[int] | int) -> None:
        self._pictures[self._count] = luma
        self._on_screen[screens], self._fresh[screens] = self._count, True
        self._count += 1

    def look(self, reference: Luma, away: Mask | None = None) -> NDArray[np.float64]:
        """Each screen's mean squared error. One that is `away` goes blank, and is not judged."""
        present = np.ones_like(self._fresh) if away is None else ~away
        self._on_screen[~present] = _NOTHING_YET
        in_use = np.unique(self._on_screen)
        self._pictures = {held: self._pictures[held] for held in in_use if held != _NOTHING_YET}
        self._count_freezes(present & ~self._fresh)
        self._fresh[:] = False
        return self._errors(reference, present)

    def _errors(self, reference: Luma, present: Mask) -> NDArray[np.float64]:
        errors = np.zeros(len(present))
        for held in np.unique(self._on_screen[present]):
            if (picture := self._pictures.get(held)) is not reference:
                errors[present & (self._on_screen == held)] = self._error(reference, picture)
        return errors

    def _error(self, reference: Luma, held: Luma | None) -> float:
        """A picture of another size counts as a blank screen."""
        comparable = held is not None and held.shape == reference.shape
        difference = reference.astype(np.float32) - (held if held is not None and comparable else self._blank)
        return float(np.square(difference, out=difference).mean())

    def _count_freezes(self, missed: Mask) -> None:
        self._gap = np.where(missed, self._gap + 1, 0)
        began = self._gap == FREEZE_PICTURES
        self.freezes += began
        self.frozen += began * FREEZE_PICTURES + (self._gap > FREEZE_PICTURES)
        np.maximum(self.longest_gap, self._gap, out=self.longest_gap)


class Viewers(Screens):
    """Screens that get whole layers of the sent pictures, scored by GOP.

    `layers[viewer, gop]` is how many layers arrived, or negative while the viewer is away.
    """

    def __init__(self, layers: NDArray[np.int8]) -> None:
        super().__init__(len(layers))
        self._layers = layers
        self.sent = np.zeros(layers.shape[1], np.int32)
        """Pictures in each GOP."""
        self.shown = np.zeros(layers.shape, np.int32)
        self.squared_error = np.zeros(layers.shape, np.float32)
        """Against the pictures as sent, summed over each GOP's."""
        self.source_error = np.zeros(layers.shape, np.float32)
        """The same against the source."""

    def add(self, gop: int, layer: int, luma: Luma, source: Luma, small: Luma | None = None) -> None:
        """Take the next sent picture, in display order, the one that it was made from, and its small one."""
        layers = self._layers[:, gop]
        self.show(luma, arrived := layers > layer)
        if small is not None and (only_small := layers == 1).any():
            self.show(enlarged(small, luma), only_small)
            arrived |= only_small
        self.sent[gop] += 1
        self.shown[:, gop] += arrived
        errors = self.look(luma, away=layers < 0)
        self.squared_error[:, gop] += errors
        self.source_error[:, gop] += errors if source is luma else self._errors(source, layers >= 0)


def enlarged(small: Luma, like: Luma) -> Luma:
    """As a player fills the screen with it."""
    height, width = like.shape
    return np.asarray(Image.fromarray(small).resize((width, height), Image.Resampling.BICUBIC))


def freezes(shown: Iterable[bool]) -> list[range]:
    """The pictures of each freeze, given whether each picture was shown."""
    gaps = (
        [number for number, _ in run]
        for seen, run in groupby(enumerate(shown), lambda each: each[1])
        if not seen
    )
    return [range(gap[0], gap[-1] + 1) for gap in gaps if len(gap) >= FREEZE_PICTURES]


def psnr(mean_squared_error: float) -> float | None:
    """In decibels, or None for identical pictures."""
    return float(10 * np.log10(255**2 / mean_squared_error)) if mean_squared_error > 0 else None
