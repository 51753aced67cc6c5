"""What the sender asks of the encoder."""

import itertools
from statistics import fmean, median

import pytest

from layercast_common.loss import LossModel, spaced
from layercast_sender.control.encoder import EncoderOptions
from layercast_sender.schedulers import SchedulerSpec
from testkit.steered import SteeredRoom

RATE = 600e3


def set_loss(listener, rate):
    listener.machine.set_loss(LossModel(rate=rate))


def test_the_bitrate_follows_the_room_down_and_up():
    room = SteeredRoom([0.02, 0.02], rate=RATE)
    room.run(2)
    clear = room.run(2)
    set_loss(room.listeners[0], 0.3)
    room.run(2)
    lossy = room.run(2)
    assert set(room.pictures(room.listeners[0], 5)) == {"full"}
    set_loss(room.listeners[0], 0.02)
    room.run(2)
    assert 0.75 * RATE < clear < RATE
    assert 0.35 * RATE < lossy < 0.7 * RATE
    assert room.run(2) > 0.8 * clear


def test_the_bitrate_allows_for_unicast_copies():
    room = SteeredRoom([0, 0, 0], rate=RATE, unicast=True)
    room.run(2)
    assert RATE / 5 < room.run(2) < RATE / 3
    assert all(set(room.pictures(listener, 2)) == {"full"} for listener in room.listeners)


def test_a_hopeless_receiver_does_not_drag_the_bitrate_down():
    def bitrate(seed):
        room = SteeredRoom([0.02, 0.02, 0.02, 0.95], rate=RATE, seed=seed)
        room.run(3)
        return room.run(4)

    assert fmean(map(bitrate, range(1, 5))) > 0.65 * RATE


def test_fairness_decides_who_is_served():
    def bitrate(fairness):
        room = SteeredRoom(
            [0, 0, 0, 0.5], scheduler=SchedulerSpec(name="adaptive", fairness=fairness), rate=RATE
        )
        room.run(2)
        return room.run(2)

    assert bitrate(0) > 1.4 * bitrate(1)


def test_the_small_picture_is_there_only_while_somebody_needs_it():
    room = SteeredRoom([0.02, 0.02, 0.02], rate=RATE)
    room.run(4)
    assert not any(gop.link.base for gop in room.sent[-7:])
    weak = room.join(0.65)
    room.run(6)
    assert room.pictures(weak, 3).count("small") >= 9
    assert set(room.pictures(room.listeners[0], 5)) == {"full"}
    room.network.remove_receiver(weak.node)
    room.run(8)
    assert not room.target.small_bytes


@pytest.mark.parametrize(
    "settings",
    [
        {"losses": []},
        {"scheduler": "ew-idnc"},
        {"options": EncoderOptions(chains=False)},
        {"rate": None, "slots": 25},
    ],
    ids=["nobody reports", "the paper's scheduler", "asked for", "fixed slots"],
)
def test_gops_stay_closed_where_a_chain_is_unsafe_or_unwanted(settings):
    room = SteeredRoom(**{"losses": [0], "rate": RATE, "most": 200e3} | settings)
    room.run(1)
    assert [gop.link for gop in room.sent] == [None] * 4


def test_a_fitted_chain_fills_the_link_and_sheds_almost_nothing():
    room = SteeredRoom(spaced(0.05, 0.35, 8), rate=980e3)
    room.run(3)
    assert room.run(8) > 480e3
    layers = [len(event.layers) for listener in room.listeners for event in listener.released[12:]]
    assert layers.count(3) > 0.98 * len(layers)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_short_fade_costs_no_key_picture(seed):
    room = SteeredRoom([0.05] * 4, rate=RATE, seed=seed)
    room.run(3)
    set_loss(room.listeners[0], 0.7)
    room.run(0.8)
    set_loss(room.listeners[0], 0.05)
    room.run(3)
    assert "broken-chain" not in room.key_reasons


def test_a_quiet_receiver_whose_first_requests_are_lost_still_gets_its_base():
    room = SteeredRoom([0, 0], rate=RATE, most=300e3)
    room.run(5)
    network, unlucky, start, packets = room.network, room.listeners[0], room.network.now, itertools.count()

    def channel(datagram, node, upward):
        if node is unlucky.node:
            is_lost = network.now < start + 0.75 if upward else len(datagram) > 500 and next(packets) < 2
        return [] if node is unlucky.node and is_lost else [(0.001, datagram)]

    network.channel = channel
    room.run(3)
    assert set(room.pictures(unlucky, 3)) == {"full"}


def test_the_small_picture_stands_by_where_bursts_break_chains():
    def small_share(burst):
        rooms = [SteeredRoom([0, 0.3, 0.3], rate=400e3, burst=burst, seed=seed) for seed in range(4)]
        for room in rooms:
            room.run(12)
        return fmean(gop.link.base for room in rooms for gop in room.sent[-15:])

    assert small_share(1) < 0.1
    assert small_share(12) > 0.7


def test_mending_for_a_receiver_in_long_bursts_costs_the_strong_one_no_picture():
    rooms = [SteeredRoom([0, LossModel(rate=0.3, burst=12)], rate=300e3, seed=seed) for seed in range(6)]
    for room in rooms:
        room.run(8)
    assert fmean(kind == "full" for room in rooms for kind in room.pictures(room.listeners[0], 7)) > 0.98


def test_slides_beside_a_weak_receiver_keep_the_others_on_the_full_picture():
    rooms = [SteeredRoom([0.05, 0.2, 0.25, 0.7], rate=RATE, seed=seed) for seed in range(20)]
    for room in rooms:
        room.is_still = True
        room.run(6)
        assert set(room.pictures(room.listeners[0], 4)) == {"full"}
        assert median(room.delays(room.listeners[2], 2)) < room.seconds + 0.6
    kinds = [kind for room in rooms for each in room.listeners[1:3] for kind in room.pictures(each, 4)]
    assert kinds.count("full") > 0.96 * len(kinds)


def test_weak_receivers_do_not_starve_a_strong_one():
    for seed in range(4):
        room = SteeredRoom([0, 0.6, 0.7, 0.75, 0.8], rate=300e3, seed=seed)
        room.run(4)
        assert room.run(4) > 0.25 * 300e3
