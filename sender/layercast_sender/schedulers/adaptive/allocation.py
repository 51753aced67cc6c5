"""How to spend a GOP's remaining slots: which layers to send, and how much repair each prefix gets.

There is one plan for each top layer. Each is kept from slot to slot, and improved by moving slots
between its prefixes. Where GOPs share slots, a slot may also stay unspent, and save its price.
"""

from functools import cache

import numpy as np

from layercast_sender.schedulers.adaptive import tuning
from layercast_sender.schedulers.adaptive.forecast import Counts, Floats
from layercast_sender.schedulers.adaptive.worth import Worth
from layercast_sender.schedulers.view import GopView


class Plans:
    def __init__(self, layers: int) -> None:
        self._layers = layers
        self._slots: dict[int, Counts] = {}
        """By top layer: the repair slots of each prefix, and last the unspent ones."""
        self.values: dict[int, float] = {}

    def repairs(self, top: int) -> Counts:
        """A view into the plan."""
        return self._slots[top][:-1]

    def revise(self, view: GopView, worth: Worth, sources: Counts, lowest_top: int) -> None:
        """`sources` counts the source packets that each top still needs."""
        rounds = tuning.LATER_ROUNDS if self._slots else tuning.FIRST_ROUNDS
        slots = min(
            view.slots_left, tuning.MOST_SLOTS_A_PACKET * view.packet_count + tuning.MOST_SLOTS_BESIDES
        )
        self._slots = {
            top: self._resized(top, slots - int(sources[top]), spend=view.shared is None)
            for top in range(lowest_top, self._layers)
            if sources[top] <= slots
        }
        self.values = {}
        costs = _costs(view, slots)
        foresight = np.float32(1 if view.shared else tuning.FORESIGHT_OWN)
        improving = list(self._slots)
        for _ in range(rounds):
            if not improving:
                break
            batches = [self._neighbours(top) for top in improving]
            repairs = np.concatenate(batches)[:, :-1]
            tops = np.repeat(improving, [len(batch) for batch in batches])
            values = worth.of_plans(repairs.astype(np.float32) * foresight, tops)
            values -= costs[sources[tops] + repairs.sum(axis=1)]
            improving = [
                top
                for top, batch in zip(improving, batches, strict=True)
                if self._keep_best(top, batch, values[tops == top])
            ]

    def _keep_best(self, top: int, batch: Counts, values: Floats) -> bool:
        best = int(values.argmax())
        self._slots[top], self.values[top] = batch[best], float(values[best])
        return best > 0

    def _resized(self, top: int, total: int, *, spend: bool) -> Counts:
        plan = self._slots.get(top, np.zeros(self._layers + 1, np.intp))
        excess = int(plan.sum()) - total
        if excess < 0:
            plan[top if spend else -1] -= excess
        for place in (-1, *range(top + 1)):
            taken = min(max(excess, 0), int(plan[place]))
            plan[place] -= taken
            excess -= taken
        return plan

    def _neighbours(self, top: int) -> Counts:
        """The plan itself comes first."""
        plan = self._slots[top]
        spent_bits = int(plan[:-1].sum()).bit_length() or int(plan[-1]).bit_length()
        givers, takers, steps = _moves(self._layers, top, max(spent_bits, 3))
        # A step that is too large moves all that there is, but only the first such step is kept.
        kept = steps < 2 * plan[givers]
        givers, takers = givers[kept], takers[kept]
        moved = np.minimum(steps[kept], plan[givers])
        plans = np.repeat(plan[None], len(moved) + 1, axis=0)
        rows = np.arange(1, len(plans))
        plans[rows, givers] -= moved
        plans[rows, takers] += moved
        return plans


@cache
def _moves(layers: int, top: int, bits: int) -> tuple[Counts, Counts, Counts]:
    places = [*range(top + 1), layers]
    sizes = min(bits, tuning.STEP_SIZES)
    steps = sorted({round(2 ** (bits * step / sizes)) for step in range(sizes + 1)})
    moves = [(giver, taker, step) for giver in places for taker in places if giver != taker for step in steps]
    givers, takers, sizes_moved = np.array(moves).T
    return givers, takers, sizes_moved


def _costs(view: GopView, slots: int) -> Floats:
    """Of using each number of slots from now."""
    shared, used = view.shared, np.arange(slots + 1)
    if shared is None:
        return (-1e-6 * used).astype(np.float32)
    slack = max(shared.slack, 1)
    delay = np.clip((shared.backlog + used) / slack, 0, tuning.STEEPEST_DELAY)
    prices = tuning.IDLE_PRICE + (delay > 0) * tuning.BUSY_PRICE * np.exp(tuning.PRICE_GROWTH * delay)
    prices[0] = 0
    usual_slots = min(max(shared.slots_per_gop, view.packet_count / 2), view.usual_slots)
    costs: Floats = (np.cumsum(prices) / usual_slots).astype(np.float32)
    return costs
