"""Key pictures on demand, and mending in their place."""

import pytest

from layercast_common.gop import LayeredGop, Link
from layercast_common.loss import LossModel
from testkit.room import GOP_SECONDS, Room
from testkit.steered import SteeredRoom


def steady_room():
    room = SteeredRoom([0, 0], rate=600e3, most=200e3)
    room.run(4)
    return room, len(room.key_reasons)


def deafen(room, listener, seconds):
    network = room.network
    until = network.now + seconds

    def channel(datagram, node, upward):
        return [] if node is listener.node and network.now < until else [(0.001, datagram)]

    network.channel = channel


def test_a_joiner_gets_a_key_picture_at_once():
    room, keys = steady_room()
    start, joiner = room.network.now, room.join()
    room.run(2)
    assert room.key_reasons[keys:] == ["joiner"]
    assert min(joiner.released_at[event.gop] for event in joiner.released if event.layers) < start + 0.8


def test_a_base_that_is_late_is_mended_without_a_key_picture():
    room, keys = steady_room()
    deafen(room, room.listeners[0], 0.55)
    room.run(3)
    assert room.key_reasons[keys:] == []
    assert set(room.pictures(room.listeners[0], 3)) == {"full"}


def test_a_chain_that_cannot_be_mended_starts_again():
    room, keys = steady_room()
    deafen(room, room.listeners[0], 2)
    room.run(4.5)
    assert room.key_reasons[keys:] == ["broken-chain"]
    assert "none" in room.pictures(room.listeners[0], 3)
    assert set(room.pictures(room.listeners[0], 0.8)) == {"full"}


def test_churn_gets_only_its_ration_of_key_pictures():
    room, keys = steady_room()
    for _ in range(30):
        visitor = room.join()
        room.run(0.8)
        room.network.remove_receiver(visitor.node)
    assert 10 <= len(room.key_reasons[keys:]) <= 17
    assert set(room.pictures(room.listeners[0], 20)) == {"full"}


@pytest.mark.parametrize(("is_still", "reasons"), [(False, ["bitrate"]), (True, [])])
def test_a_lasting_fall_of_the_bitrate_takes_a_key_picture_unless_that_would_blur_a_slide(is_still, reasons):
    room, keys = steady_room()
    # This one sizes the buffer for the steady bitrate.
    room.network.sender.request_key()
    room.run(1)
    room.is_still = is_still
    for listener in room.listeners:
        listener.machine.set_loss(LossModel(rate=0.3))
    room.run(5)
    assert room.key_reasons[keys:] == ["source", *reasons]


@pytest.mark.parametrize(("factor", "reasons"), [(1.8, []), (4, ["bitrate"])])
def test_a_rise_takes_a_key_picture_only_beyond_the_encoders_reach(factor, reasons):
    room, _ = steady_room()
    room.network.sender.request_key()
    room.run(1)
    keys = len(room.key_reasons)
    room.network.sender.retune(rate=factor * room.config.rate)
    room.run(4)
    assert room.key_reasons[keys:] == reasons


def test_a_chain_that_was_begun_for_an_earlier_target_gets_a_larger_buffer():
    room, keys = steady_room()
    layers = (b"p" * 3000,)
    room.feed(LayeredGop(layers, (8,), GOP_SECONDS, Link(is_key=True), buffered_for=100e3))
    room.run(2)
    assert room.key_reasons[keys:] == ["source", "bitrate"]


def test_a_gop_that_a_key_picture_has_outrun_gives_way_but_keeps_its_sound():
    room = Room([0], rate=300e3)

    def gop(base_bytes, *, is_key):
        return LayeredGop((b"s" * 900, b"p" * base_bytes), (0, 8), GOP_SECONDS, Link(is_key, base=1))

    room.feed(gop(3000, is_key=True))
    room.send(gop(30_000, is_key=False))
    room.feed(gop(3000, is_key=True))
    (listener,) = room.finish().listeners
    assert [len(event.layers) for event in listener.released] == [2, 1, 2]
    assert room.counters["video_packets"] < 12
