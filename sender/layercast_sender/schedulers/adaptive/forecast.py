"""The chance that each receiver decodes each layer, under many plans at once.

A plan gives each prefix of layers a number of repair slots. Going up the layers, a receiver's
shortfall grows by what it lacks in the layer and falls by what arrives for it. It decodes the
prefix if none is left. What is left passes up, and so does a share of any surplus, because
repair for a low layer can often carry a higher one to those who no longer need it.
Each shortfall is followed by its mean and variance, as a logistic curve.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from layercast_sender.schedulers.adaptive import tuning

Floats = NDArray[np.float32]
Counts = NDArray[np.intp]


@dataclass(frozen=True, slots=True)
class Forecast:
    lacking: Floats
    """By layer and receiver, like `coming`."""
    coming: Floats
    """Packets in flight, and source packets yet to be sent."""
    delivery: Floats
    carried: Floats
    """For each receiver, the share of a surplus that serves the next layer."""

    def decoded(self, repairs: Floats, tops: Counts, head_starts: Floats, doubt: float) -> Floats:
        """Chances by layer, head start, plan and receiver.

        `repairs` is by plan and layer, and nothing above a plan's top is sent. `head_starts` is by
        layer and variant: packets that every receiver is sure to get. `doubt` widens the curves.
        """
        layers = len(self.lacking)
        # An empty plan goes first, to show the surplus that packets in flight leave. That serves nobody.
        slots = np.zeros((layers, 1, len(repairs) + 1, 1), np.float32)
        slots[:, 0, 1:, 0] = repairs.T
        offered = self.coming[:, None, None, :] + slots
        needed = self.lacking[:, None, None, :] - head_starts[:, :, None, None]
        arriving = offered * self.delivery
        decoded = self._climb(needed - arriving, arriving * (1 - self.delivery), doubt)[:, :, 1:]
        possible = np.cumsum(needed, axis=0) < np.cumsum(offered[:, :, 1:], axis=0) + 0.5
        decoded *= possible & (np.arange(layers)[:, None] <= tops)[:, None, :, None]
        for layer in range(layers - 2, -1, -1):
            own, above = decoded[layer], decoded[layer + 1]
            likelier = np.maximum(own, above)
            decoded[layer] = likelier + tuning.INDEPENDENCE * np.minimum(own, above) * (1 - likelier)
        return decoded

    def _climb(self, own_means: Floats, own_variances: Floats, doubt: float) -> Floats:
        scores = np.empty(own_means.shape, np.float32)
        mean, variance = own_means[0], own_variances[0]
        for layer in range(len(scores)):
            if layer:
                scale = np.sqrt(variance + 1e-4) * tuning.MEAN_SCALE
                ratio = mean / scale
                left = np.maximum(mean, 0) + scale * np.log1p(np.exp(-np.minimum(np.abs(ratio), 30)))
                behind = _logistic(ratio)
                surplus = left - mean
                carried = self.carried * np.maximum(surplus - surplus[:, :1], 0)
                mean = left - carried + own_means[layer]
                variance = variance * behind * np.sqrt(behind) + tuning.CARRIED_VARIANCE * carried
                variance += own_variances[layer]
            scores[layer] = (0.5 - mean) / np.sqrt(variance + 0.01)
        scores /= tuning.TAIL_SCALE * doubt
        return _logistic(scores * (1 + tuning.TAIL_THINNING * scores * scores))


def _logistic(values: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * values))
