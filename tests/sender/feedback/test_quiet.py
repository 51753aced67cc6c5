"""Receivers that need nothing stay quiet, and those that do are heard."""

from layercast_common.loss import spaced
from testkit.steered import SteeredRoom


def test_a_quiet_room_reports_less_for_the_same_pictures():
    def reports(**settings):
        room = SteeredRoom(spaced(0.01, 0.1, 6), rate=600e3, most=350e3, **settings)
        room.run(6)
        assert {len(event.layers) for listener in room.listeners for event in listener.released} == {3}
        return room.counters["reports"]

    assert reports() < 0.6 * reports(everyone_reports=True)


def test_a_receiver_off_the_panel_can_ask_for_repair():
    room = SteeredRoom([0.0] * 40, rate=600e3, most=150e3)
    room.run(3)
    network = room.network
    unlucky = next(each for each in room.listeners if each.machine.id not in network.sender._audience.panel)
    until = network.now + 0.2

    def channel(datagram, node, upward):
        return [] if node is unlucky.node and network.now < until else [(0.001, datagram)]

    keys, network.channel = len(room.key_reasons), channel
    room.run(2)
    assert set(room.pictures(unlucky, 2)) == {"full"}
    assert len(room.key_reasons) == keys
