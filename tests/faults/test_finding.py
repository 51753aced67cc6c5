"""Finding a sender by its announcements, and getting its stream where multicast does not reach."""

import asyncio
import random
from dataclasses import replace
from types import SimpleNamespace

import pytest

from layercast_common.protocol.announcement import Announcement
from layercast_common.protocol.envelope import make_envelope
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.io.diagnosis import State
from layercast_receiver.io.finding import Finder
from layercast_receiver.io.shell import ReceiverShell
from layercast_sender.audience import admission
from layercast_sender.config import SenderConfig
from layercast_sender.io.shell import SenderShell
from layercast_sender.schedulers import SchedulerSpec
from testkit.namespaces import Lan, require_namespaces
from testkit.room import Room
from tests.faults.forger import Forger
from tests.faults.watching import OTHER_SIGNER, SIGNER, SMALL, STRANGER, kinds, restart_sender, shown
from tests.support.web import until

GROUP, ELSEWHERE = ("239.255.42.1", 5004), ("239.255.42.7", 5006)
ROUTE = SimpleNamespace(interface=None, destination=GROUP)


class Seeker:
    """A listener and its finder, driven as the shell drives them. It may lose the group and announcements."""

    def __init__(self, room, key=None, loss=0.0, seed=1, **config):
        self.room, self.listener = room, room.join(**config)
        self.is_blocked, self.loss, self.group, self.moves = False, loss, GROUP, []
        self._rng, self._to_group, self._hears_group = random.Random(seed), None, False
        self._envelope = make_envelope(key, b"announcer")
        self.finder = Finder(
            self.listener.machine.follower,
            key and key.code,
            self.listener.events.append,
            roams=True,
            is_bound=False,
        )
        room.network.on_sent, room.network.channel = self._note_sent, self._carry
        self._announce()
        self._review()

    def announcement(self):
        network = self.room.network
        return Announcement(network.sender.session, 0, 100, network.sender_address, self.group, "teacher")

    def _note_sent(self, datagram, address):
        self._to_group = address is None

    def _carry(self, datagram, node, upward):
        if node is self.listener.node and not upward:
            if (
                self._to_group and (self.is_blocked or self.group != GROUP)
            ) or self._rng.random() < self.loss:
                return []
            self._hears_group |= self._to_group
        return [(0.001, datagram)]

    def _announce(self):
        network = self.room.network
        datagram = self._envelope.wrap(self.announcement().encode(), introduce=True)
        if self._rng.random() >= self.loss:
            self.finder.hear(datagram, network.sender_address, ROUTE, network.now)
        network.at(network.now + (0.6 if self.is_blocked else 0.3), self._announce)

    def _review(self):
        network, hears_group, self._hears_group = self.room.network, self._hears_group, False
        self.moves += filter(None, [self.finder.review(ROUTE, network.now, hears_group=hears_group)])
        network.at(network.now + 0.15, self._review)
        network._turn_node(self.listener.node)


@pytest.mark.parametrize("key", [None, SIGNER])
def test_unicast_takes_over_for_as_long_as_multicast_is_blocked_and_both_ends_say_so(key):
    room = Room([0], key=key)
    seeker = Seeker(room, key, name="pupil")
    seeker.is_blocked = True
    assert shown(room.play(12, SMALL), seeker.listener)[-4:] == [8, 9, 10, 11]
    assert "multicast from teacher at 192.0.2.1 does not reach" in seeker.listener.notices[0].message
    assert any("multicast does not reach pupil" in notice.message for notice in room.notices)
    restart_sender(room)
    room.network.run_for(0.1)
    assert shown(room.play(8, SMALL), seeker.listener)[-3:] == [17, 18, 19]
    room.network.move_receiver(seeker.listener.node, ("10.9.9.9", 4000))
    assert shown(room.play(10, SMALL), seeker.listener)[-3:] == [27, 28, 29]
    seeker.is_blocked = False
    room.play(12, SMALL)
    assert (kinds(seeker.listener), room.network.sender._audience.addresses) == (
        ["unicast", "multicast"],
        [None],
    )
    assert shown(room, seeker.listener)[-14:] == list(range(28, 42))
    # Only the first GOP after the restart comes before the other receiver has turned to the new session.
    assert {12, *shown(room, room.listeners[0])} == set(range(42))


def test_a_lossy_link_is_seldom_taken_for_blocked_multicast():
    def falls_back(seed):
        seeker = Seeker(Room(seed=seed), loss=0.35, seed=seed)
        seeker.room.network.run_for(15)
        return "unicast" in kinds(seeker.listener)

    assert sum(map(falls_back, range(20))) == 0


def test_copies_beside_a_group_are_limited_and_go_only_to_an_address_that_answers(monkeypatch):
    monkeypatch.setattr(admission, "_MOST_COPIES", 2)
    room = Room()
    deaf, *others = (room.join() for _ in range(4))
    room.network.channel = lambda datagram, node, upward: (
        [(0.001, datagram)] * (upward or node is not deaf.node)
    )
    for listener in room.listeners:
        listener.machine.follower.ask_for_copy(room.network.sender_address, 0.0)
    room.network.run_for(1)
    assert room.network.sender._audience.addresses == [None, *(each.node.address for each in others[:2])]
    assert kinds(others[2]) == ["full"]


@pytest.mark.parametrize(
    ("key", "wanted", "moves"),
    [(None, "", False), (None, "TEACHER", True), (None, "other", False), (SIGNER, "", True)],
)
def test_a_stream_at_another_address_is_taken_by_its_name_or_code_and_otherwise_named(key, wanted, moves):
    seeker = Seeker(Room(key=key), key, sender=wanted)
    seeker.group = ELSEWHERE
    seeker.room.network.run_for(1)
    assert set(seeker.moves) == ({ELSEWHERE} if moves else set())
    named = [] if moves else ["to watch teacher at 192.0.2.1, give --sender teacher"]
    assert seeker.finder.others(seeker.room.network.now) == named


def test_neither_a_pupil_nor_an_old_announcement_leads_a_private_receiver_astray():
    seeker, forger = Seeker(Room(key=SIGNER), SIGNER), Forger(random.Random(1))
    seeker.is_blocked, network = True, seeker.room.network
    lie = replace(seeker.announcement(), session=9, started=200, address=STRANGER, group=ELSEWHERE)
    last_week = make_envelope(SIGNER, b"last week")
    for _ in range(10):
        old = last_week.wrap(replace(lie, session=8, started=1).encode(), introduce=True)
        for datagram in (old, forger.wrap(lie.encode(), like=old)):
            seeker.finder.hear(datagram, STRANGER, ROUTE, network.now)
        seeker.room.play(1, SMALL)
    assert (seeker.moves, shown(seeker.room, seeker.listener)[-1]) == ([], 9)


def sender_on(url, **options):
    return SenderShell(url, SenderConfig(), SchedulerSpec(name="arq").build(), **options)


async def test_a_code_alone_finds_its_sender_and_nothing_leaves_by_another_interface():
    require_namespaces()
    with Lan() as lan, (host := lan.add_host("host")).entered():
        before = host.traffic()["tx"]["packets"]
        ours = sender_on("239.255.42.7:5006", key=SIGNER, interface="lo")
        receiver = ReceiverShell(None, ReceiverConfig(), interface="127.0.0.1")
        async with ours, sender_on("udp://:5008"), receiver:
            await until(lambda: receiver.state is State.NEEDS_CODE)
            await asyncio.to_thread(receiver.enter_code, OTHER_SIGNER.code.text)
            await until(lambda: receiver.state is State.WRONG_CODE)
            assert "code is wrong" in receiver.advice
            await asyncio.to_thread(receiver.enter_code, SIGNER.code.text.lower())
            await until(lambda: receiver.state is State.RECEIVING)
            assert (receiver.status().session, receiver.code) == (ours.machine.session, SIGNER.code.text)
        assert host.traffic()["tx"]["packets"] == before
