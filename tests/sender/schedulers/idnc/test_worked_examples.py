"""The paper's examples. It numbers packets and receivers from 1, and the code from 0."""

from dataclasses import replace
from itertools import product
from math import exp, prod

import pytest

from layercast.lab.simulator.subspace import Subspace
from layercast_common.bitset import first, indices_of
from layercast_common.coding.packet import Packet
from layercast_sender.schedulers.idnc.greedy import extend_greedily
from layercast_sender.schedulers.idnc.windows import EwIdnc, NowIdnc, Window, wanted_windows
from testkit import literal_paper
from testkit.idnc_states import from_matrix, view_of

E1, E2 = LOSS = (0.2, 0.3)
TWO_CASES = from_matrix([[0, 1], [1, 1]], (1, 2), 2, LOSS)


def window(view, end):
    return Window(view.held, view, end, extend_greedily)


def test_example_1_has_and_wants_sets():
    view = view_of(from_matrix([[1, 0, 1, 1, 1], [0, 1, 1, 0, 0]], (2, 4, 5), 5, LOSS))
    two_layers = first(view.layer_ends[1])
    assert list(indices_of(view.held[1] & two_layers)) == [0, 3]
    assert list(indices_of(view.wanted[1] & two_layers)) == [1, 2]
    assert window(view, 4).counts == [3, 2]
    assert NowIdnc().next_packet(view) == Packet.xor([0, 1])


def test_example_2_feasible_windows():
    state = from_matrix([[0, 0, 1, 1, 1, 1], [0, 0, 1, 0, 0, 1]], (2, 4, 5, 6), 3, LOSS)
    view = view_of(state)
    ends = wanted_windows(view)
    assert literal_paper.feasible_windows(state) == [4, 5]
    assert NowIdnc().choose_window(view, ends).packets == first(4)
    assert EwIdnc(threshold=0).choose_window(view, ends).packets == first(5)


def test_each_window_leads_to_the_packet_of_its_case():
    """With a slot to spare, so that no receiver is critical."""
    view = view_of(replace(TWO_CASES, slots_left=3))
    assert window(view, 1).select() == Packet.source(0).members
    assert window(view, 2).select() == Packet.source(1).members
    both_layers = (1 - E1**3) * ((1 - E2) ** 2 + 2 * E2 * (1 - E2) ** 2)
    assert exp(window(view, 2).log_completion(0b10)) == pytest.approx(both_layers)
    assert EwIdnc(both_layers + 0.01).next_packet(view) == Packet.source(0)
    assert EwIdnc(both_layers).next_packet(view) == Packet.source(1)


def test_with_two_slots_the_critical_stage_cannot_tell_the_cases_apart():
    """The second receiver is critical, chooses alone, and gains as much from either packet."""
    scores = []

    def note_scores(graph, vertices, score):
        scores.append({vertex: score({vertex[0]}) for vertex in vertices})
        return literal_paper.greedy_clique(graph, vertices, score)

    assert literal_paper.select(TWO_CASES, 2, note_scores) == [(1, 0)]
    assert scores[0] == {(1, 0): 1 - E2, (1, 1): 1 - E2}
    assert window(view_of(TWO_CASES), 2).select() == Packet.source(0).members


def chance_of_completing(opening, end):
    """Every pattern of loss in two slots: `opening`, and then the scheduler's choice for the window."""
    total = 0
    for heard in product((False, True), repeat=4):
        view, receivers = view_of(TWO_CASES), [Subspace(2), Subspace(2)]
        receivers[0].add(Packet.source(0), 0)
        packet = opening
        for slot in range(2):
            for number, receiver in enumerate(receivers):
                if heard[2 * slot + number]:
                    receiver.add(packet, slot)
                view.record_report(number, receiver.held, receiver.pivots, 0)
            view.slots_left = 1
            packet = Packet(window(view, end).select())
        if not any(wanted & first(end) for wanted in view.wanted):
            total += prod(1 - loss if got else loss for got, loss in zip(heard, LOSS * 2, strict=True))
    return total


@pytest.mark.parametrize(
    ("opening", "end", "expected"),
    [
        (0, 1, (1 - E2) + E2 * (1 - E2)),
        (0, 2, (1 - E2) * (1 - E1) * (1 - E2)),
        (1, 1, 1 - E2),
        (1, 2, E1 * (1 - E2) * (1 - E1) * (1 - E2) + (1 - E1) * (1 - E2) * (1 - E2)),
    ],
    ids=["case 1, first layer", "case 1, both layers", "case 2, first layer", "case 2, both layers"],
)
def test_the_probabilities_of_the_two_cases(opening, end, expected):
    assert chance_of_completing(Packet.source(opening), end) == pytest.approx(expected)
