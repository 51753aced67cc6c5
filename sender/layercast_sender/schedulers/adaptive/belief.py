"""What each receiver is known to lack in each layer, and what is on its way to it."""

from bisect import bisect_left
from itertools import pairwise

import numpy as np

from layercast_common.bitset import first
from layercast_sender.schedulers.adaptive.forecast import Floats
from layercast_sender.schedulers.view import GopView


class Belief:
    def __init__(self, view: GopView, ends: list[int]) -> None:
        self.loss = view.loss
        """The view's own list, which it replaces when its rows change."""
        self._view, self._ends = view, ends
        self._layers = [first(end) & ~first(start) for start, end in pairwise([0, *ends])]
        self._reports: list[tuple[int, int] | None] = [None] * len(view.loss)
        self._followed = [0] * len(view.loss)
        self._lacking = [[0] * len(ends) for _ in view.loss]
        self._in_flight = [[0] * len(ends) for _ in view.loss]
        self._reached = [[(0, 0)] * len(ends) for _ in view.loss]

    def counts(self) -> tuple[Floats, Floats]:
        """By layer and receiver: the rank that it reported lacking, and later packets that serve it there."""
        view, ends = self._view, self._ends
        for row, report in enumerate(zip(view.reported_pivots, view.reported_slots, strict=True)):
            if report != self._reports[row]:
                pivots, self._followed[row] = self._reports[row] = report
                self._lacking[row] = [(layer & ~pivots).bit_count() for layer in self._layers]
                self._in_flight[row] = [0] * len(ends)
                self._reached[row] = [(0, 0)] * len(ends)
            for packet in view.sent[self._followed[row] :]:
                if unknown := packet.members & ~view.reported_held[row]:
                    self._follow(row, unknown, packet.members.bit_count() > 1)
            self._followed[row] = len(view.sent)
        return np.array(self._lacking, np.float32).T, np.array(self._in_flight, np.float32).T

    def _follow(self, row: int, unknown: int, is_combination: bool) -> None:
        layer = bisect_left(self._ends, unknown.bit_length())
        if is_combination and self._layers[layer] & ~self._view.reported_held[row] & ~unknown:
            # Combinations over part of a layer cannot bring more than that part, however many there are.
            reached, count = self._reached[row][layer]
            reached |= unknown & self._layers[layer]
            if count >= reached.bit_count():
                return
            self._reached[row][layer] = reached, count + 1
        self._in_flight[row][layer] += 1
