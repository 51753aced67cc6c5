"""What an outcome is worth: the receivers' mean, blended with the worst of them by `fairness`.

GOPs that share slots are watched in a row. There a missing base is a freeze, so most of fairness goes to it.
"""

import numpy as np

from layercast_sender.schedulers.adaptive import tuning
from layercast_sender.schedulers.adaptive.forecast import Counts, Floats, Forecast
from layercast_sender.schedulers.view import GopView


class Worth:
    def __init__(
        self,
        view: GopView,
        layers: Floats,
        fairness: float,
        forecast: Forecast,
        budget: int,
        freshness: float,
    ) -> None:
        """`layers` is each layer's share of the GOP's value, and `budget` the slots that a GOP has.

        `freshness` is 1 when every slot brings reports, and falls to 0 as they grow rare.
        """
        self._freshness = freshness
        self._forecast = forecast
        self._headcount = np.array(view.headcount, np.float32)
        delivery = forecast.delivery
        margin = budget * delivery - view.layer_ends[0] + 0.5
        # A receiver that would hardly get the base from every slot does not count as the worst.
        self.saveable = np.clip(0.5 + margin / np.sqrt(budget * delivery * (1 - delivery) + 0.01), 0, 1)
        shares = self._headcount / self._headcount.sum()
        # In a crowd somebody is always unlucky, and must not cost everyone their upper layers.
        crowding = min(1, tuning.CROWD / sum(view.headcount))
        worst = fairness * (crowding * tuning.WORST_SHARED if view.shared else tuning.WORST_OWN)
        self._mean = (1 - worst) * layers[:, None] * shares
        self._worst = worst * layers
        self._worst[0] += fairness * (
            crowding * tuning.WORST_BASE_SHARED if view.shared else tuning.WORST_BASE_OWN
        )
        if view.shared:
            frozen = np.array(view.frozen, np.float32)
            bases = crowding * tuning.BASE_AFTER_FREEZE * frozen / max(sum(view.frozen), 1)
            self._mean[0] += fairness * self.saveable * bases

    def replace(self, by_receiver: Floats) -> None:
        """Give each layer a worth of its own to each receiver. Only those that can use all are saveable."""
        self._mean, self._worst = by_receiver, 0 * self._worst
        self.saveable = self.saveable * (by_receiver[-1] > 0)

    def of_plans(self, repairs: Floats, tops: Counts) -> Floats:
        no_head_start = np.zeros((len(self._worst), 1), np.float32)
        doubt = 1 + tuning.PLAN_DOUBT * self._freshness
        decoded = self._forecast.decoded(repairs, tops, no_head_start, doubt)[:, 0]
        everyone = np.exp(self._log_chances(decoded) @ self._headcount)
        values: Floats = np.einsum("lpr,lr->p", decoded, self._mean) + self._worst @ everyone
        return values

    def of_one_more(self, repairs: Counts, top: int) -> Floats:
        """By receiver and layer: what a packet that serves it there adds to the plan."""
        forecast, layers = self._forecast, len(self._worst)
        plan = ((1 - tuning.CAUTION * self._freshness) * repairs[None]).astype(np.float32)
        head_starts = np.eye(layers, layers + 1, 1, np.float32)
        doubt = 1 + tuning.PACKET_DOUBT * self._freshness
        decoded = forecast.decoded(plan, np.array([top]), head_starts, doubt)[:, :, 0]
        logs = self._log_chances(decoded[:, 0])
        others = np.exp((logs @ self._headcount)[:, None] - logs)
        stakes = self._mean + self._worst[:, None] * others * self.saveable * self._headcount
        gains = np.einsum("lsr,lr->rs", np.maximum(decoded[:, 1:] - decoded[:, :1], 0), stakes)
        gains = gains + tuning.TIE_BREAK * np.linspace(1.1, 1, layers)
        useful: Floats = gains * (np.cumsum(forecast.lacking, axis=0) > 0).T * forecast.delivery[:, None]
        return useful

    def _log_chances(self, decoded: Floats) -> Floats:
        logs: Floats = np.log(np.maximum(1 - self.saveable * (1 - decoded), 1e-6))
        return logs
