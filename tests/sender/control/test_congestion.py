"""Without a rate, the sender finds the bottleneck."""

import random

import pytest

from layercast.lab.link import LinkModel
from testkit.room import Room
from testkit.steered import SteeredRoom

LINK = 500e3


def sent_rate(room, seconds):
    before, start = room.counters["bytes_sent"], room.network.now
    room.run(seconds)
    return 8 * (room.counters["bytes_sent"] - before) / (room.network.now - start)


@pytest.mark.parametrize("queue", [0.01, 0.1, 1.0])
def test_it_fills_a_bottleneck_and_stays_under_it_despite_noise(queue):
    room = SteeredRoom([0.05, 0.25], link=LinkModel(bottleneck=LINK, queue=queue))
    room.run(5)
    assert 0.65 * LINK < sent_rate(room, 6) < 1.1 * LINK
    assert room.pictures(room.listeners[1], 5).count("full") >= 17


def test_it_follows_a_bottleneck_that_halves_and_doubles():
    room = SteeredRoom([0.05, 0.2], link=LinkModel(bottleneck=LINK))
    room.run(4)
    room.network.link.change(bottleneck=LINK / 2)
    room.run(4)
    assert set(room.pictures(room.listeners[0], 1.2)) == {"full"}
    assert sent_rate(room, 2) < 0.55 * LINK
    room.network.link.change(bottleneck=LINK)
    room.run(9)
    assert sent_rate(room, 2) > 0.8 * LINK


@pytest.mark.parametrize(
    ("loss", "link"),
    [(0.3, LinkModel()), (0.05, LinkModel(dtim=0.1024)), (0.05, LinkModel(jitter=0.03))],
    ids=["noise", "holding", "jitter"],
)
def test_noise_and_delay_alone_are_no_bottleneck(loss, link):
    room = SteeredRoom([loss], link=link, most=400e3)
    room.run(6)
    assert room.run(2) > 360e3


def test_an_outage_is_no_bottleneck():
    room = SteeredRoom([0], most=400e3)
    room.run(2)
    room.network.channel = lambda *_: []
    room.run(3)
    room.network.channel = None
    room.run(2)
    assert room.network.sender.status().bottleneck is None
    assert set(room.pictures(room.listeners[0], 0.5)) == {"full"}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_heavy_noise_on_a_path_that_reorders_is_no_bottleneck(seed):
    room = SteeredRoom([0.3, 0.4, 0.5], seed=seed, link=LinkModel(jitter=0.04), most=800e3)
    room.run(4)
    assert room.run(4) > 750e3


def test_the_even_pace_of_a_full_link_is_not_taken_for_dtim_beacons():
    room = SteeredRoom([0.05, 0.1, 0.15, 0.1], link=LinkModel(bottleneck=200e3))
    room.run(4)
    assert not [notice for notice in room.notices if "DTIM" in notice.message]
    assert room.network.sender.status().bottleneck == pytest.approx(200e3, rel=0.2)


def test_a_starved_stream_finds_out_that_the_link_has_recovered():
    room = Room([0.3], link=LinkModel(bottleneck=150e3)).play(15)
    room.network.link.change(bottleneck=None)
    assert room.play(40).listeners[0].layers(start=45) == 100


def test_a_queue_that_the_sender_is_too_idle_to_cause_does_not_lower_its_rate():
    room = SteeredRoom([0.05, 0.1], link=LinkModel(bottleneck=2 * LINK))
    room.run(4)
    room.most = 30e3
    room.run(2)
    found = room.network.sender.status().bottleneck
    room.network.channel = lambda datagram, node, upward: [(0.001 if upward else 0.2, datagram)]
    room.run(4)
    assert room.network.sender.status().rate >= 0.7 * found


def test_it_leaves_air_to_others_where_a_full_link_holds_up_single_reports():
    def rate(held):
        room, rng = SteeredRoom([0.05, 0.1, 0.15, 0.2], link=LinkModel(bottleneck=LINK)), random.Random(1)
        room.network.channel = lambda data, _, up: [(0.15 if up and rng.random() < held else 0.001, data)]
        room.run(10)
        return sent_rate(room, 10)

    assert rate(0.2) < 0.92 * rate(0)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_holding_before_a_slow_link_is_no_reason_to_go_slower_still(seed):
    room = Room([0.01, 0.05, 0.1], seed=seed, link=LinkModel(bottleneck=1.3e6, dtim=0.3072)).play(40)
    assert room.listeners[0].layers(start=20) > 85


def test_a_cut_for_heavy_noise_is_mostly_taken_back_within_three_seconds():
    rooms = [Room([0.6, 0.7, 0.8], seed=seed, delay=0.075).play(12) for seed in range(3, 9)]
    assert sum(room.network.sender.status().bottleneck is None for room in rooms) >= 5
