"""Finds cuts and still pictures.

Neither a cut nor a still picture that one may follow is made a B picture. At a cut the rate control is
at its coarsest, and B pictures there come out as a blend of both scenes.
"""

from enum import Enum, auto
from fractions import Fraction

import numpy as np
from av.video.frame import VideoFrame
from numpy.typing import NDArray

_GRID = 7
"""Every so many pixels are compared. It is odd, so as not to fall in step with blocks."""
_STILL, _CUT, _SURE_CUT = 0.05, 1.0, 40.0
"""In levels of luma on average. The last is above the usual change, however large that is."""
_CUT_FACTOR = 4.0
_SHARPENING_SECONDS = 1.5
"""A new still picture improves for about this long, which B pictures make cheaper."""


class Change(Enum):
    ORDINARY = auto()
    LONG_STILL = auto()
    CUT = auto()
    SLIDE = auto()
    """A cut that ends a still picture."""

    @property
    def is_cut(self) -> bool:
        return self in (Change.CUT, Change.SLIDE)


class Scenes:
    def __init__(self, fps: Fraction) -> None:
        self._patience = _SHARPENING_SECONDS * fps
        self._last: NDArray[np.int16] | None = None
        self._usual, self._still, self._moving = 0.0, 0, 0

    @property
    def is_unchanged(self) -> bool:
        return self._still > 0

    @property
    def is_still(self) -> bool:
        return self._still > 1

    @property
    def keeps_moving(self) -> bool:
        return self._moving > self._patience

    def judge(self, frame: VideoFrame) -> Change:
        plane = frame.planes[0]
        rows = np.frombuffer(memoryview(plane), np.uint8)[: plane.line_size * frame.height]
        luma = rows.reshape(frame.height, -1)[::_GRID, : frame.width : _GRID].astype(np.int16)
        change = 0.0 if self._last is None else float(np.abs(luma - self._last).mean())
        is_cut = change > min(_CUT + _CUT_FACTOR * self._usual, _SURE_CUT + self._usual)
        self._last, self._usual = luma, self._usual + 0.3 * (change - self._usual)
        was_still = self._still > self._patience
        self._still, self._moving = (self._still + 1, 0) if change < _STILL else (0, self._moving + 1)
        if is_cut:
            return Change.SLIDE if was_still else Change.CUT
        return Change.LONG_STILL if self._still > self._patience else Change.ORDINARY
