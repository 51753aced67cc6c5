"""Sharpens a new slide in passes, each much finer than the last, and spread over several pictures.

x264's rate control sees no change in a still picture, so it cannot foresee what a finer one costs, and its
quantiser swings widely between rows. Small steps are wasteful besides: they code few and scattered
coefficients. So each picture refines as many stripes as its bits allow, and x264 is told their quantisers.
"""

from collections.abc import Iterator
from itertools import groupby

from av.filter import Graph
from av.video.frame import VideoFrame

STARVING_BITRATE = 10_000
"""It holds x264 at its coarsest quantiser, from which the regions' offsets then count."""
_QUANTISERS = (51, 43, 37, 31, 25, 19)
"""After each number of passes."""
_AT_REST = 2
"""Added where a picture refines nothing, so that x264 skips it."""
_STRIPES, _MACROBLOCK = 16, 16
"""A stripe is every sixteenth column of macroblocks, so that all cost about the same."""
_GROWTH = 1.45
"""What a pass costs against the one before, or against the slide itself."""
_IDLE_COST = 0.2
"""Against the estimate. A step that costs less has met a picture that is finer already."""
_FILL, _GAIN = 0.85, 0.7


class Sharpening:
    def __init__(self, slide_bits: float) -> None:
        self._stripe_bits = _GROWTH * slide_bits / _STRIPES
        self._done = self._step = 0
        """Stripes, counted through all passes."""
        self._saved = 0.0
        self.is_over = False

    def mark(self, picture: VideoFrame, bits: float) -> VideoFrame:
        """With regions of interest, for a picture within so many bits. Odd ones are carried over."""
        bits = self._saved + _FILL * bits
        self._step = min(round(bits / self._stripe_bits), _STRIPES)
        self._saved = min(bits - self._step * self._stripe_bits, self._stripe_bits)
        graph = Graph()
        graph.threads = 1
        regions = [graph.add("addroi", region) for region in self._regions(picture.width)]
        size = picture.width, picture.height
        source = graph.add_buffer(None, *size, picture.format, time_base=picture.time_base)
        graph.link_nodes(source, *regions, graph.add("buffersink")).configure()
        graph.vpush(picture)
        self._done += self._step
        return graph.vpull()

    def note(self, bits: float) -> None:
        """The size of the picture that was last marked."""
        if self._step:
            cost = bits / self._step
            is_sharp = self._done >= _STRIPES * (len(_QUANTISERS) - 1)
            self.is_over = is_sharp or cost < _IDLE_COST * self._stripe_bits
            self._stripe_bits += _GAIN * (cost * _GROWTH ** (self._step / _STRIPES) - self._stripe_bits)

    def _regions(self, width: int) -> Iterator[str]:
        for offset, run in groupby(range(0, width, _MACROBLOCK), self._offset):
            lefts = list(run)
            yield f"x={lefts[0]}:w={len(lefts) * _MACROBLOCK}:h=ih:qoffset={offset}/{_QUANTISERS[0]}"

    def _offset(self, left: int) -> int:
        later = _STRIPES - 1 - left // _MACROBLOCK % _STRIPES
        before, after = ((self._done + step + later) // _STRIPES for step in (0, self._step))
        quantiser = _QUANTISERS[min(after, len(_QUANTISERS) - 1)] + _AT_REST * (after == before)
        return min(quantiser - _QUANTISERS[0], 0)
