"""What viewers saw: how far each shown picture is from the one sent, and for how long nothing moved."""

import numpy as np
from numpy.typing import NDArray

FREEZE_PICTURES = 8
"""Fewer missing pictures in a row are a low frame rate, which is how layers are meant to degrade."""

Luma = NDArray[np.uint8]

_NOTHING_YET = -1
_BLACK = 16


class Viewers:
    """Follows any number of viewers through the sent pictures. A missing picture shows the last one.

    `layers[viewer, gop]` is how many layers arrived, or negative while the viewer is away.
    """

    def __init__(self, layers: NDArray[np.int8]) -> None:
        self._layers = layers
        viewers = len(layers)
        self.sent = np.zeros(layers.shape[1], np.int32)
        """Pictures in each GOP."""
        self.shown = np.zeros(layers.shape, np.int32)
        self.squared_error = np.zeros(layers.shape, np.float32)
        """Summed over each GOP's pictures."""
        self.freezes = np.zeros(viewers, np.int64)
        self.frozen = np.zeros(viewers, np.int64)
        """Pictures missed during freezes."""
        self.longest_gap = np.zeros(viewers, np.int64)
        self._gap = np.zeros(viewers, np.int64)
        self._on_screen = np.full(viewers, _NOTHING_YET)
        self._pictures: dict[int, Luma] = {}
        self._count = 0

    def add(self, gop: int, layer: int, luma: Luma) -> None:
        """Take the next sent picture, in display order."""
        layers = self._layers[:, gop]
        arrived = layers > layer
        missed = ~arrived & (layers >= 0)
        self.sent[gop] += 1
        self.shown[:, gop] += arrived
        for held in np.unique(self._on_screen[missed]):
            error = _mean_squared_error(luma, self._pictures.get(held))
            self.squared_error[missed & (self._on_screen == held), gop] += error
        self._count_freezes(missed)
        self._on_screen[arrived] = self._count
        self._on_screen[layers < 0] = _NOTHING_YET
        self._pictures[self._count] = luma
        self._pictures = {held: self._pictures[held] for held in np.unique(self._on_screen) if held >= 0}
        self._count += 1

    def _count_freezes(self, missed: NDArray[np.bool_]) -> None:
        self._gap = np.where(missed, self._gap + 1, 0)
        began = self._gap == FREEZE_PICTURES
        self.freezes += began
        self.frozen += began * FREEZE_PICTURES + (self._gap > FREEZE_PICTURES)
        np.maximum(self.longest_gap, self._gap, out=self.longest_gap)


def psnr(mean_squared_error: float) -> float | None:
    """In decibels, or None for identical pictures."""
    return float(10 * np.log10(255**2 / mean_squared_error)) if mean_squared_error > 0 else None


def _mean_squared_error(sent: Luma, held: Luma | None) -> float:
    """A held picture of another size counts as a black screen."""
    comparable = held is not None and held.shape == sent.shape
    difference = sent.astype(np.float32) - (held if held is not None and comparable else _BLACK)
    return float(np.square(difference, out=difference).mean())
