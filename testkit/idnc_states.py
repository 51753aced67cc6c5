"""Seeded states of a broadcast, in the schedulers' form and in the literal paper's."""

import random
from itertools import accumulate

from layercast.lab.simulator import run_gop
from layercast_common.bitset import indices_of, mask_of
from layercast_sender.schedulers.view import GopView
from testkit.literal_paper import State


def view_of(state):
    view = GopView(state.layer_ends, [float(loss) for loss in state.loss])
    view.slots_left = state.slots_left
    for receiver, wanted in enumerate(state.wants):
        held = mask_of(set(range(view.packet_count)) - wanted)
        view.record_report(receiver, held, held, 0)
    return view


def from_matrix(rows, layer_ends, slots_left, loss):
    """`rows` is a state feedback matrix, with 1 for a missing packet."""
    wants = tuple(frozenset(j for j, missing in enumerate(row) if missing) for row in rows)
    return State(wants, tuple(loss), tuple(layer_ends), slots_left)


def random_state(seed, max_receivers, number=float):
    """Few slots are left, so that critical and affected receivers are common."""
    chance = random.Random(seed)
    receivers = chance.randint(1, max_receivers)
    ends = tuple(accumulate([chance.randint(1, 4)] + [chance.randint(0, 3) for _ in range(3)]))
    density = chance.uniform(0.1, 0.7)
    rows = [[chance.random() < density for _ in range(ends[-1])] for _ in range(receivers)]
    rows[0][chance.randrange(ends[-1])] = True
    loss = [number(chance.randint(500, 4000)) / 10007 for _ in range(receivers)]
    return from_matrix(rows, ends, chance.randint(1, ends[-1] + 3), loss)


def states_met(scheduler, setting, runs, number=float):
    """The state in each slot of real runs."""
    states = []

    class Recorder:
        def next_packet(self, view):
            wants = tuple(frozenset(indices_of(wanted)) for wanted in view.wanted)
            loss = tuple(number(round(rate * 10007)) / 10007 for rate in view.loss)
            states.append(State(wants, loss, view.layer_ends, view.slots_left))
            return scheduler.next_packet(view)

    for run in range(runs):
        run_gop(setting, setting.draw(5, run), Recorder())
    return states


def targeted_by(members, state):
    return {i for i, wanted in enumerate(state.wants) if (mask_of(wanted) & members).bit_count() == 1}
