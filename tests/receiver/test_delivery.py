"""A receiver outputs only what was sent, and nothing that it does holds the sender up."""

from itertools import cycle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from layercast_sender.events import GopClosed
from layercast_sender.schedulers.registry import NAMES
from testkit.room import Room
from tests.faults.watching import SMALL, cut_links, kinds, shown
from tests.faults.weather import flip, forge_payload, read_plain

FEEDBACK = ("periodic", "lockstep")
patterns = st.lists(st.booleans(), min_size=1, max_size=60)


@settings(max_examples=120)
@given(
    down=patterns,
    up=patterns,
    sizes=st.lists(st.integers(0, 3000), max_size=4).map(lambda upper: [1500, *upper]),
    scheduler=st.sampled_from(NAMES),
    feedback=st.sampled_from(FEEDBACK),
    pace=st.sampled_from([{"slots": 4}, {"slots": 16}, {"rate": 200e3}, {"rate": 700e3, "mtu": 900}]),
)
def test_under_any_pattern_of_loss_only_sent_bytes_come_out(down, up, sizes, scheduler, feedback, pace):
    room = Room([0, 0], scheduler, feedback=feedback, **pace)
    fates = {False: cycle(down), True: cycle(up)}
    spared = room.listeners[0]
    cut_links(room, lambda node, upward: (upward or node is not spared.node) and next(fates[upward]))
    room.play(3, sizes).finish()
    # Else a receiver that decodes nothing would pass. Every pace here has room for the base layer.
    assert shown(room, spared)
    for listener in room.listeners:
        assert (indices := shown(room, listener)) == sorted(set(indices))
        assert listener.machine.status().counters["layers_corrupt"] == 0


@pytest.mark.parametrize("layer", range(4))
def test_the_layer_check_catches_a_flipped_byte_that_the_checksum_misses(layer):
    def channel(datagram, node, upward):
        message = read_plain(datagram)
        hit = getattr(message, "gop", None) == 1 and getattr(message, "slot", None) == layer
        return [(0.001, forge_payload(datagram, lambda data: flip(data, 500)) if hit else datagram)]

    room = Room([0], "arq", slots=10, feedback="lockstep")
    room.network.channel = channel
    listener = room.play(3, (1000,) * 4).finish().listeners[0]
    assert [len(event.layers) for event in listener.released] == [4, layer, 4]
    counters = listener.machine.status().counters
    assert (counters["layers_corrupt"], counters["refused_malformed"]) == (1, 0)
    assert kinds(listener) == ["corrupt-layer"]


@pytest.mark.parametrize("feedback", FEEDBACK)
@pytest.mark.parametrize("scheduler", ["adaptive", "ew-idnc"])
@pytest.mark.parametrize("trouble", ["every other report lost", "every report lost", "dead"])
def test_a_lost_report_or_a_dead_receiver_never_stalls_the_sender(trouble, scheduler, feedback):
    room = Room([0.1, 0.1], scheduler, feedback=feedback, slots=24).play(2, SMALL)
    healthy, troubled = room.listeners
    lost = cycle([True, trouble != "every other report lost"])
    cut_links(room, lambda node, upward: upward and node is troubled.node and next(lost))
    if trouble == "dead":
        room.network.remove_receiver(troubled.node, polite=False)
    for number in range(2, 22):
        room.play(1, SMALL)
        closed = [event.gop for event in room.sender_events if isinstance(event, GopClosed)]
        assert closed[-1] >= number - 1
    room.finish()
    assert shown(room, healthy) == list(range(22))
    assert healthy.layers() >= 95
    assert all(healthy.released_at[gop] <= room.sent_at[gop] + room.config.latency for gop in range(22))
