"""Each fault of the network is named once, and no other is."""

import re

import pytest

from layercast.lab.link import LinkModel
from testkit.room import Room

SMALL = (2000, 1000, 1000, 1500)
KINDS = {"dtim-holding", "slow-path", "multicast-dropped", "more-latency", "delay-too-short"}


def advice(room):
    found = [notice for notice in room.notices if notice.kind in KINDS]
    assert len({notice.kind for notice in found}) == len(found)
    return {notice.kind: notice.message for notice in found}


def test_loss_jitter_and_a_pause_of_the_source_get_no_advice():
    room = Room([0.05, 0.3], link=LinkModel(jitter=0.01), rate=6e5, may_take_latency=True).play(20, SMALL)
    room.network.run_for(8)
    assert advice(room.play(10, SMALL)) == {}


def test_holding_is_named_and_a_given_latency_is_kept():
    room = Room([0.05, 0.3], link=LinkModel(dtim=0.3072), rate=6e5).play(40, SMALL)
    lines = advice(room)
    assert lines.keys() == {"dtim-holding", "delay-too-short"}
    assert all(words in lines["dtim-holding"] for words in ("307 ms", "DTIM period to 1"))
    assert "--latency 0.9s" in lines["delay-too-short"]
    assert room.network.sender.status().delay == 0.5


@pytest.mark.parametrize(
    ("path", "latency"), [({"link": LinkModel(dtim=0.3072)}, 0.9), ({"delay": 0.2}, 1.1)]
)
def test_a_latency_that_was_not_given_rises_to_what_the_path_needs(path, latency):
    room = Room([0.05, 0.3], rate=6e5, may_take_latency=True, **path).play(40, SMALL).finish()
    assert room.network.sender.status().delay == latency
    assert f"{latency} s" in advice(room)["more-latency"]
    assert room.listeners[1].layers(start=20) >= 90


@pytest.mark.parametrize("seed", range(1, 9))
@pytest.mark.parametrize(
    ("rate", "words"), [(None, r"only (4[5-9]|5[0-4])\d kbit/s"), (1e6, "less than --rate")]
)
def test_a_slow_multicast_rate_is_named_and_its_queue_takes_no_latency(rate, words, seed):
    link = LinkModel(bottleneck=5e5, queue=0.3)
    room = Room([0.02, 0.1], link=link, rate=rate, may_take_latency=True, seed=seed).play(30)
    ((kind, line),) = advice(room).items()
    assert kind == "slow-path"
    assert re.search(words, line)
    assert "multicast rate" in line


def test_a_receiver_that_reports_and_hears_nothing_shows_that_multicast_is_dropped():
    room = Room([0.05], rate=6e5)
    cut_off = room.join(0.05, name="attic").node
    room.play(8, SMALL)
    room.network.channel = lambda datagram, node, upward: (
        [(0.001, datagram)] * (upward or node is not cut_off)
    )
    ((kind, line),) = advice(room.play(28, SMALL)).items()
    assert kind == "multicast-dropped"
    assert "to attic," in line
    assert "unicast" in line


def test_a_receiver_that_comes_back_deaf_shows_it_too():
    room = Room([0.05], rate=6e5)
    cut_off = room.join(0.05, name="attic").node
    room.play(8, SMALL)
    room.network.channel = lambda datagram, node, upward: [(0.001, datagram)] * (node is not cut_off)
    room.play(20, SMALL)
    room.network.channel = lambda datagram, node, upward: (
        [(0.001, datagram)] * (upward or node is not cut_off)
    )
    assert "to attic," in advice(room.play(28, SMALL))["multicast-dropped"]
