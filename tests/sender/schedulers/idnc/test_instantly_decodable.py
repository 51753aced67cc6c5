"""Properties of every XOR that an IDNC scheduler chooses."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from layercast.lab.simulator import Setting
from layercast.lab.simulator.subspace import Subspace
from layercast_common.bitset import mask_of
from layercast_common.coding.packet import Coding, Packet
from layercast_common.errors import SchedulerError
from layercast_sender.schedulers import GuardedScheduler, SchedulerSpec
from layercast_sender.schedulers.idnc.baselines import Ipe, MaxClique
from layercast_sender.schedulers.idnc.belief import missing_chances
from layercast_sender.schedulers.idnc.windows import EwIdnc, wanted_windows
from layercast_sender.schedulers.view import GopView
from testkit.idnc_states import from_matrix, random_state, states_met, targeted_by, view_of
from testkit.literal_paper import idnc_graph

WINDOWED = [
    SchedulerSpec(name=name, threshold=threshold, selection=selection)
    for name, threshold in (("ew-idnc", 0.2), ("ew-idnc", 0.95), ("now-idnc", 0))
    for selection in ("greedy", "exact")
]
WEIGHTED = [SchedulerSpec(name=name) for name in ("utility-idnc", "max-clique", "ipe")]


@st.composite
def states(draw):
    ends = sorted(draw(st.lists(st.integers(1, 14), min_size=1, max_size=4)))
    rows = draw(
        st.lists(st.lists(st.booleans(), min_size=ends[-1], max_size=ends[-1]), min_size=1, max_size=8)
    )
    loss = [draw(st.sampled_from([0.0, 1.0]) | st.floats(0, 1)) for _ in rows]
    return from_matrix(rows, ends, draw(st.integers(1, 20)), loss)


@pytest.mark.parametrize("spec", WINDOWED + WEIGHTED, ids=lambda spec: spec.label)
@settings(max_examples=60)
@given(state=states())
def test_each_member_is_decoded_at_once_by_a_receiver_that_wants_it(spec, state):
    view = view_of(state)
    packet = GuardedScheduler(spec.build()).next_packet(view)
    if packet is None:
        assert spec in WEIGHTED or not any(state.wants)
        return
    assert packet.coding is Coding.XOR
    decoded = []
    for receiver in targeted_by(packet.members, state):
        decoder = Subspace(view.packet_count)
        decoder.held = decoder.pivots = view.held[receiver]
        decoder.add(packet, 0)
        (new,) = Packet(decoder.held & view.wanted[receiver]).indices
        decoded.append(new)
    assert set(decoded) == set(packet.indices)


@pytest.mark.parametrize("spec", WINDOWED, ids=lambda spec: spec.label)
@settings(max_examples=60)
@given(state=states())
def test_the_targets_form_a_clique_that_no_receiver_in_time_could_join(spec, state):
    view, scheduler = view_of(state), spec.build()
    if not any(state.wants):
        return
    window = scheduler.choose_window(view, wanted_windows(view))
    wants, members = state.wants_within(window.packets.bit_length()), window.select()
    clique = {(i, j) for i in targeted_by(members, state) for j in wants[i] if members >> j & 1}
    graph = idnc_graph(wants)
    assert clique
    assert all(graph.has_edge(*pair) for pair in combinations(clique, 2))
    joiners = set.intersection(*(set(graph[vertex]) for vertex in clique))
    assert all(len(wants[i]) > state.slots_left for i, _ in joiners)


def test_max_clique_nearly_always_finds_a_maximum_clique():
    met = states_met(MaxClique(), Setting(receivers=8), 20)
    repairs = [state for state in met if sum(map(len, state.wants)) < 40]
    repairs += [random_state(seed, 7) for seed in range(200)]
    short = 0
    for state in repairs:
        served = len(targeted_by(MaxClique().next_packet(view_of(state)).members, state))
        short += nx.max_weight_clique(idnc_graph(state.wants_within(state.layer_ends[-1])), None)[1] - served
    assert len(repairs) > 300
    assert 0 <= short <= len(repairs) // 100


def test_ipe_favours_the_base_layer_but_codes_across_layers():
    conflict = view_of(from_matrix([[1, 0, 1], [0, 1, 1], [0, 0, 1]], (1, 3), 5, [0.2] * 3))
    assert MaxClique().next_packet(conflict) == Packet.source(2)
    assert Ipe().next_packet(conflict) == Packet.xor([0, 1])


def test_exact_selection_refuses_what_it_cannot_finish():
    for ends, receivers in (([65], 2), ([4], 21)):
        view = GopView(ends, [0.2] * receivers)
        view.slots_left = 100
        with pytest.raises(SchedulerError, match="at most 20 receivers and 64 packets"):
            EwIdnc(selection="exact").next_packet(view)


def test_the_belief_follows_packets_in_flight_and_then_the_report():
    view = GopView([2], [0.5, 0.25])
    view.sent += [Packet.source(0), Packet.source(1)]
    assert missing_chances(view) == pytest.approx(np.array([[0.5, 0.5], [0.25, 0.25]]))
    view.record_report(0, mask_of([0]), mask_of([0]), 2)
    view.sent.append(Packet.xor([0, 1]))
    other_receiver = 0.25 * (1 - 0.75 * 0.75)
    assert missing_chances(view) == pytest.approx(np.array([[0, 0.5], [other_receiver] * 2]))
    view.rearrange([None, 0], [0, 0.5], [1, 1])
    assert missing_chances(view) == pytest.approx(np.array([[0, 0], [0, 0.5]]), abs=1e-9)
