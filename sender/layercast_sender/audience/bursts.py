"""A loss rate that is steady on a steady link, bursty or not, and still follows a change within a second.

It serves `adaptive`. The other schedulers keep the plain `LossEstimate`, which their seeded results rest on.
"""

import math

_SLOW_SECONDS = 2.0
_FAST_SECONDS = 0.5
_FALL_DEVIATIONS = 2.5
_RISE_ODDS, _RISE_PROOF = 4.0, 6.5
"""A rise multiplies the odds of a loss by this, and is proven by this log-likelihood ratio."""
_PRIOR_PACKETS, _DOUBT_PACKETS = 4.0, 6.0
_LEAST_RATE = 0.01
_BLOCK_PACKETS, _DISPERSION_GAIN, _MOST_DISPERSION = 16, 0.06, 16.0
_CHANCE_DISPERSION = 1.5
"""Independent losses often show this much."""


class _Tally:
    __slots__ = ("lost", "sent")

    def __init__(self, lost: float = 0.0, sent: float = 0.0) -> None:
        self.lost, self.sent = lost, sent

    def add(self, lost: float, sent: float, fade: float = 1.0) -> None:
        self.lost, self.sent = self.lost * fade + lost, self.sent * fade + sent

    @property
    def rate(self) -> float:
        return min(max(self.lost / self.sent, 0.0), 1.0)


class BurstyLossEstimate:
    """A fading average. It jumps to the latest packets when they stray more than chance explains.

    A rise is costly to miss, so it is found by a cumulative sum (CUSUM), which also tells when it began.
    """

    def __init__(self, prior: float) -> None:
        self._slow = _Tally(prior * _PRIOR_PACKETS, _PRIOR_PACKETS)
        self._fast, self._rising, self._block = _Tally(), _Tally(), _Tally()
        self._last_block: _Tally | None = None
        self._proof, self._dispersion = 0.0, 1.0
        self._updated = -math.inf
        self.rate = prior

    @property
    def evidence(self) -> float:
        """How many packets the rate rests on."""
        return self._slow.sent

    @property
    def burstiness(self) -> float:
        """How many times the variance of independent losses these have."""
        return max(self._dispersion / _CHANCE_DISPERSION, 1.0)

    def update(self, sent: int, lost: int, now: float) -> None:
        if sent <= 0:
            return
        elapsed = max(now - self._updated, 0.0) if self._fast.sent else 0.0
        self._updated, burstiness = now, self.burstiness
        usual = min(max(self.rate, _LEAST_RATE), 1 - _LEAST_RATE)
        self._slow.add(lost, sent, math.exp(-elapsed / _SLOW_SECONDS / burstiness))
        self._fast.add(lost, sent, math.exp(-elapsed / _FAST_SECONDS))
        self._rising.add(lost, sent)
        self._proof += lost * math.log(_RISE_ODDS) - sent * math.log1p((_RISE_ODDS - 1) * usual)
        # A fading average has half the variance of a plain one of the same weight.
        deviation = math.sqrt(burstiness * usual * (1 - usual) / (2 * self._fast.sent))
        if self._proof > _RISE_PROOF * burstiness and self._rising.sent >= _BLOCK_PACKETS:
            # It may yet be a burst.
            self._rising.add(_DOUBT_PACKETS * burstiness * usual, _DOUBT_PACKETS * burstiness)
            self._jump(self._rising)
        elif self._fast.rate < self._slow.rate - _FALL_DEVIATIONS * deviation:
            self._jump(self._fast)
        elif self._proof <= 0:
            self._rising, self._proof = _Tally(), 0.0
        self._measure_dispersion(lost, sent)
        self.rate = self._slow.rate

    def _jump(self, latest: _Tally) -> None:
        self._slow, self._fast = _Tally(latest.lost, latest.sent), _Tally(latest.lost, latest.sent)
        self._rising, self._proof = _Tally(), 0.0

    def _measure_dispersion(self, lost: int, sent: int) -> None:
        """Between neighbouring blocks, so that a lasting change counts only once."""
        block, last = self._block, self._last_block
        block.add(lost, sent)
        if block.sent < _BLOCK_PACKETS:
            return
        self._block, self._last_block = _Tally(), block
        if last and 0 < (rate := (block.lost + last.lost) / (block.sent + last.sent)) < 1:
            variance = rate * (1 - rate) * (1 / block.sent + 1 / last.sent)
            seen = min((block.rate - last.rate) ** 2 / variance, _MOST_DISPERSION)
            self._dispersion += _DISPERSION_GAIN * (seen - self._dispersion)
