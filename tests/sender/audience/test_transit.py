"""Recognising DTIM holding from reports alone, and not finding it where it is not."""

import numpy as np
import pytest

from layercast.lab.link import LinkModel, VirtualLink
from layercast_sender.audience.holding import DtimBeat, find_holding
from layercast_sender.audience.transit import Transit
from testkit.room import Room

SMALL = (2000, 1000, 1000, 1500)


def holding_in(room):
    return room.network.sender._audience.transit.holding


@pytest.mark.parametrize(
    ("period", "bottleneck", "losses"),
    [(0.1024, None, [0.1, 0.3]), (0.25, 6e6, [0.1, 0.3]), (0.3072, 6e6, [0.0, 0.0, 0.0])],
)
def test_the_period_and_the_moment_of_the_beacons_are_found(period, bottleneck, losses):
    room = Room(losses, rate=6e5, link=LinkModel(dtim=period, bottleneck=bottleneck)).play(30, SMALL)
    holding = holding_in(room)
    assert holding.period == pytest.approx(period, rel=0.01)
    beacon = (room.network.now // period + 1) * period
    assert beacon - 0.2 * period < holding.next_cutoff(beacon - period / 2) < beacon + 0.01


@pytest.mark.parametrize("period", [0.2048, 0.3072])
def test_behind_a_slow_link_the_sawtooth_of_the_waits_shows_it(period):
    sent, link = np.arange(1, 3, 0.04), VirtualLink(LinkModel(dtim=period, bottleneck=4e5), 1)
    arrived = np.array([link.carry(1400, now, multicast=True) for now in sent])
    holding = find_holding(sent, sent, arrived, None)
    assert holding.period == pytest.approx(period, rel=0.04)
    assert holding.cutoff == pytest.approx(round(holding.cutoff / period) * period, abs=0.04)


@pytest.mark.parametrize("link", [LinkModel(), LinkModel(jitter=0.08), LinkModel(bottleneck=3e5)])
def test_jitter_a_queue_and_the_beat_of_the_gops_are_not_holding(link):
    room = Room([0.1, 0.3], rate=6e5, link=link)
    assert not any(holding_in(room.play(1, SMALL)) for _ in range(30))


def test_holding_is_forgotten_when_it_stops():
    room = Room([0.1, 0.3], rate=6e5, link=LinkModel(dtim=0.2048)).play(16, SMALL)
    assert holding_in(room)
    room.network.link.change(dtim=0)
    assert not holding_in(room.play(16, SMALL))


def test_the_last_slot_is_the_last_beacon_in_time_but_never_before_the_first():
    transit = Transit()
    assert transit.last_in_time(1.0, 1.5) == 1.5
    transit.holding = DtimBeat(period=0.3, cutoff=0.2, lag=0.01)
    assert transit.last_in_time(1.0, 1.5) == pytest.approx(1.4)
    assert transit.last_in_time(1.15, 1.35) == 1.35
