"""The sender as a whole, on the virtual network."""

import pytest

from layercast_common.errors import SchedulerError
from layercast_sender.schedulers.baselines import BlockFec
from testkit.room import ROOM, Room, random_gop
from tests.faults.watching import cut_links


def test_gops_in_flight_stay_paced_when_the_rate_gives_way_to_slots():
    room = Room(ROOM, "block-fec", rate=1e6).play(3)
    network, times = room.network, []
    network.on_sent = lambda datagram, address: len(datagram) > 1000 and times.append(network.now)
    network.add_gop(random_gop(room.rng))
    network.sender.retune(slots=25)
    network.run_for(0.5)
    assert len(times) >= 16
    assert min(later - earlier for earlier, later in zip(times, times[3:], strict=False)) > 0.015


def test_a_plug_in_that_fails_when_asked_about_reports_is_blamed_by_name():
    class Clumsy(BlockFec):
        def wants_reports(self, view):
            raise KeyError("oops")

    room = Room([0.1], rate=1e6)
    room.network.sender.retune(scheduler=Clumsy())
    with pytest.raises(SchedulerError, match="scheduler Clumsy raised KeyError: 'oops'"):
        room.play(1)


def test_a_receiver_that_returns_after_expiry_is_logged_and_counted():
    room, away = Room([0], rate=1e6), True
    cut_links(room, lambda node, upward: upward and away)
    room.network.run_for(11)
    away = False
    room.network.run_for(2)
    assert (room.counters["receivers_expired"], room.counters["receivers_joined"]) == (1, 2)
    assert room.notices[-1].message.endswith("is back; 1 listening")
