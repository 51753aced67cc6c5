"""Recognises an access point that holds multicast until its next DTIM beacon.

Answers then keep a beat more sharply than the polls that they answer. Jitter and queues can only blur one.
A slow link blurs it too, since it lets the held packets out one by one. The waits then still form a sawtooth.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]

_FREQUENCIES = np.arange(0.9, 25, 0.04)
_NEARBY = np.linspace(-0.06, 0.06, 61)
_LEAST_BEATS = 5
# Blur is 0 for times that keep a beat exactly, and near 1 for times that ignore it.
_BLUR_TO_FIND, _BLUR_TO_KEEP = 0.25, 0.45
_SHARE_TO_FIND, _SHARE_TO_KEEP = 0.35, 0.8
"""Of the polls' blur."""
_LEAST_POLL_BLUR = 0.03
_CHANCE = 9.0
"""Random times, N of them, hardly ever keep any beat with a blur below 1 - sqrt(this / N)."""
_TOOTH_SAMPLES, _LEAST_TOOTH_SAMPLES, _LEAST_TEETH = 28, 16, 3
_TOOTH_FREQUENCIES, _TOOTH_PHASES = _FREQUENCIES[:200], np.linspace(0, 1, 24, endpoint=False)
_LEAST_TOOTH_SECONDS, _TOOTH_CORRELATION = 0.025, 0.88


@dataclass(frozen=True, slots=True)
class DtimBeat:
    """Times are the sender's, in seconds."""

    period: float
    cutoff: float
    """A packet that is sent by this time, or by any whole number of periods from it, catches that beacon."""
    lag: float
    """From a cutoff until the answers to its packets are back."""

    def next_cutoff(self, time: float) -> float:
        return time + (self.cutoff - time) % self.period if math.isfinite(time) else time


def find_holding(asked: Times, sent: Times, arrived: Times, known: DtimBeat | None) -> DtimBeat | None:
    """For each packet that was timed: the last poll before it, when it left, and that plus its round trip."""
    if known and (holding := _fit(asked, sent, arrived, 1 / known.period, _BLUR_TO_KEEP, _SHARE_TO_KEEP)):
        return holding
    strengths = np.abs(_beat(arrived, _FREQUENCIES))
    # Whatever keeps a beat also keeps its multiples, so the slowest is the true one.
    slowest = peak = int(np.argmax(strengths > 0.9 * strengths.max()))
    while peak + 1 < len(strengths) and strengths[peak + 1] > strengths[peak]:
        peak += 1
    blur = min(max(1 - math.sqrt(_CHANCE / len(sent)), 0.01), _BLUR_TO_FIND)
    if slowest and (holding := _fit(asked, sent, arrived, _FREQUENCIES[peak], blur, _SHARE_TO_FIND)):
        return holding
    return _fit_sawtooth(sent[-_TOOTH_SAMPLES:], arrived[-_TOOTH_SAMPLES:])


def _fit(
    asked: Times, sent: Times, arrived: Times, frequency: float, most_blur: float, share: float
) -> DtimBeat | None:
    frequencies = frequency + _NEARBY
    beats = _beat(arrived, frequencies)
    best = np.abs(beats).argmax()
    blur, poll_blur = 1 - abs(beats[best]), 1 - np.abs(_beat(asked, frequencies)).max()
    period = float(1 / frequencies[best])
    centre = arrived[-1] + period * np.angle(beats[best]) / math.tau
    beacons = centre + period * np.round((arrived - centre) / period)
    waits = arrived - sent - (arrived - sent).min()
    if (
        poll_blur < _LEAST_POLL_BLUR
        # A full link also lets packets out to a beat, one by one, and they wait for more than one.
        or np.median(waits) > period
        or blur > min(most_blur, share * poll_blur)
        or len(set(beacons)) < _LEAST_BEATS
    ):
        return None
    early, late = np.quantile(arrived - beacons, (0.1, 0.9))
    cutoff = min((sent - beacons).max(), early)
    return DtimBeat(period, float(centre + cutoff), float(late - cutoff))


def _fit_sawtooth(sent: Times, arrived: Times) -> DtimBeat | None:
    """The wait leaps at each cutoff, and falls until the next. Under the sender's own bursts it rises."""
    waits, times = arrived - sent - (arrived - sent).mean(), sent - sent[-1]
    if len(sent) < _LEAST_TOOTH_SAMPLES or np.ptp(waits) < _LEAST_TOOTH_SECONDS:
        return None
    # Not `@`: in a user's program it would wake BLAS's threads, which then spin until the next review.
    strengths = np.abs((np.exp(1j * math.tau * np.outer(_TOOTH_FREQUENCIES, times)) * waits).sum(1))
    frequencies = _TOOTH_FREQUENCIES[strengths.argmax()] + 2 * _NEARBY[::6]
    # By frequency, phase and packet: the share of a period until the next cutoff.
    shares = (_TOOTH_PHASES[:, None] - frequencies[:, None, None] * times) % 1
    teeth = shares - shares.mean(-1, keepdims=True)
    correlations = teeth @ waits / (np.linalg.norm(teeth, axis=-1) * np.linalg.norm(waits) + 1e-9)
    best = np.unravel_index(correlations.argmax(), correlations.shape)
    period = float(1 / frequencies[best[0]])
    if correlations[best] < _TOOTH_CORRELATION or -times[0] < _LEAST_TEETH * period:
        return None
    cutoffs = sent + period * shares[best]
    return DtimBeat(period, float(cutoffs[-1]), max(float(np.quantile(arrived - cutoffs, 0.9)), 0))


def _beat(times: Times, frequencies: Times) -> NDArray[np.complex128]:
    """How closely `times` keep each frequency, and in which phase from the last of them."""
    turns = np.exp(1j * math.tau * np.outer(frequencies, times - times[-1]))
    return np.asarray(turns.mean(1), np.complex128)
