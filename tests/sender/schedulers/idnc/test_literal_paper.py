"""The fast schedulers pick what the literal paper picks."""

from fractions import Fraction

import pytest

from layercast.lab.simulator import Setting
from layercast_sender.schedulers.idnc.windows import EwIdnc, NowIdnc
from testkit import literal_paper as paper
from testkit.idnc_states import random_state, states_met, view_of

THRESHOLDS = ["0", "0.2", "0.65", "0.95", "1"]
SEARCHES = {"greedy": paper.remembering_greedy_clique, "exact": paper.exact_clique}


def assert_same_xor(scheduler, state, clique):
    assert scheduler.next_packet(view_of(state)).indices == sorted({packet for _, packet in clique}), state


@pytest.mark.parametrize(("selection", "receivers", "count"), [("greedy", 8, 1000), ("exact", 6, 600)])
def test_random_states(selection, receivers, count):
    for seed in range(count):
        state, threshold = random_state(seed, receivers, Fraction), THRESHOLDS[seed % len(THRESHOLDS)]
        clique = paper.ew_idnc(state, Fraction(threshold), SEARCHES[selection])
        assert_same_xor(EwIdnc(float(threshold), selection), state, clique)
        assert_same_xor(NowIdnc(selection), state, paper.now_idnc(state, SEARCHES[selection]))


@pytest.mark.parametrize(("selection", "receivers"), [("greedy", 15), ("exact", 7)])
def test_states_of_the_papers_setting(selection, receivers):
    scheduler = EwIdnc(0.65, selection)
    for state in states_met(scheduler, Setting(receivers=receivers), 6, Fraction):
        assert_same_xor(scheduler, state, paper.ew_idnc(state, Fraction("0.65"), SEARCHES[selection]))
