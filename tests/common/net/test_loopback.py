"""Both shells on real sockets, over the loopback interface."""

import asyncio
import contextlib
import random
import socket
import time
from types import SimpleNamespace

import pytest

from layercast_common.errors import LayercastError, SchedulerError
from layercast_common.events import Notice
from layercast_common.loss import LossModel
from layercast_common.net import sockets
from layercast_common.protocol.messages import Video
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.events import GopReleased, StreamEnded
from layercast_receiver.io.diagnosis import State
from layercast_receiver.io.shell import ReceiverShell
from layercast_sender.config import SenderConfig
from layercast_sender.io.shell import SenderShell
from layercast_sender.schedulers import SchedulerSpec
from testkit.room import Room, random_gop
from tests.faults.watching import KEY, SIGNER, SMALL, record
from tests.faults.weather import flip, forge_payload, read_plain
from tests.support.web import until

LOOPBACK = "127.0.0.1"
# So long that no load on the machine can cost a layer.
PATIENT = {"latency": 20, "rate": 4e6}


@pytest.fixture
def port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def sender_on(url, scheduler="adaptive", key=None, **config):
    scheduler = SchedulerSpec(name=scheduler).build() if isinstance(scheduler, str) else scheduler
    return SenderShell(url, SenderConfig(**PATIENT | config), scheduler, interface=LOOPBACK, key=key)


def receiver_on(url, key=None, timeout=30, **config):
    return ReceiverShell(url, ReceiverConfig(**config), interface=LOOPBACK, key=key, timeout=timeout)


async def events_of(shell):
    async with shell:
        return [event async for event in shell]


def layers_in(events):
    return [event.layers for event in events if isinstance(event, GopReleased)]


async def stream(sender, receivers, count=3, seed=1):
    """Returns the layers that were sent, and each receiver's events."""
    rng = random.Random(seed)
    gops = [random_gop(rng, SMALL) for _ in range(count)]
    async with sender, asyncio.TaskGroup() as tasks:
        listening = [tasks.create_task(events_of(receiver)) for receiver in receivers]
        await sender.ready()
        for gop in gops:
            sender.add_gop(gop)
            await sender.idle()
        await sender.finish()
    return [gop.layers for gop in gops], [task.result() for task in listening]


@pytest.mark.parametrize(
    ("host", "scheduler", "feedback", "key"),
    [
        ("239.255.42.9", "ew-idnc", "lockstep", None),
        ("239.255.42.9", "adaptive", "periodic", KEY),
        ("127.255.255.255", "now-idnc", "periodic", None),
        (LOOPBACK, "adaptive", "periodic", KEY),
    ],
    ids=["multicast in lockstep", "multicast with a key", "broadcast", "unicast with a key"],
)
async def test_lossy_receivers_get_every_layer(port, host, scheduler, feedback, key):
    url = f"udp://{host}:{port}"
    receivers = [receiver_on(url, key, index=n, loss=LossModel(rate=0.2 * n)) for n in range(3)]
    sent, heard = await stream(sender_on(url, scheduler, key, feedback=feedback, wait_for=3), receivers)
    for events in heard:
        assert layers_in(events) == sent
        assert events[-1] == StreamEnded()
    assert receivers[2].status().counters["erased_packets"] > 0


@pytest.mark.parametrize("key", [KEY, SIGNER], ids=["key file", "code"])
@pytest.mark.parametrize(("age", "state"), [(0, State.RECEIVING), (3600, State.WAITING)])
async def test_a_one_way_receiver_goes_by_the_senders_clock(port, key, age, state, monkeypatch):
    monkeypatch.setattr("layercast_sender.io.shell.time", SimpleNamespace(time=lambda: time.time() - age))
    url = f"udp://239.255.42.9:{port}"
    async with receiver_on(url, key, one_way=True) as receiver, sender_on(url, key=key):
        await until(lambda: receiver.state is State.RECEIVING or "5 minutes ago" in receiver.advice)
        assert receiver.state is state


async def test_two_groups_on_one_port_keep_apart(port):
    urls = [f"udp://239.255.42.{last}:{port}" for last in (10, 11)]
    receivers = [receiver_on(url) for url in urls]
    runs = [stream(sender_on(urls[n], wait_for=1), [receivers[n]], seed=n) for n in range(2)]
    for sent, (events,) in await asyncio.gather(*runs):
        assert layers_in(events) == sent
    assert [each.status().counters["refused_foreign"] <= 3 for each in receivers] == [True, True]


@pytest.mark.parametrize("option", [socket.SO_REUSEADDR, socket.SO_REUSEPORT])
@pytest.mark.parametrize("theirs_first", [False, True])
async def test_a_groups_port_is_shared_with_another_program(port, option, theirs_first):
    url = f"udp://239.255.42.9:{port}"
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.setsockopt(socket.SOL_SOCKET, option, 1)
        if theirs_first:
            other.bind(("239.255.42.9", port))
        async with receiver_on(url) as receiver, sender_on(url, wait_for=1) as sender:
            if not theirs_first:
                other.bind(("239.255.42.9", port))
            await sender.ready()
            assert receiver.status().session == sender.machine.session


class Relay(asyncio.DatagramProtocol):
    """Stands between a unicast sender and one receiver, and flips a byte in the third layer of GOP 1."""

    def __init__(self, sender):
        self._sender = sender

    def connection_made(self, transport):
        self._transport = transport

    def datagram_received(self, data, address):
        if address != self._sender:
            self._receiver = address
            return self._transport.sendto(data, self._sender)
        video = read_plain(data)
        if isinstance(video, Video) and (video.gop, video.packet.members) == (1, 1 << 3):
            data = forge_payload(data, lambda payload: flip(payload, 100))
        return self._transport.sendto(data, self._receiver)


async def test_a_byte_flipped_on_the_way_is_caught_by_the_layer_check(port):
    loop = asyncio.get_running_loop()
    relay, _ = await loop.create_datagram_endpoint(lambda: Relay((LOOPBACK, port)), (LOOPBACK, 0))
    with contextlib.closing(relay):
        receiver = receiver_on(f"udp://{LOOPBACK}:{relay.get_extra_info('sockname')[1]}")
        sender = sender_on(f"udp://{LOOPBACK}:{port}", "arq", feedback="lockstep", padded=True, wait_for=1)
        sent, (events,) = await stream(sender, [receiver])
    assert layers_in(events) == [sent[0], sent[1][:2], sent[2]]
    counters = receiver.status().counters
    assert (counters["layers_corrupt"], counters["refused_malformed"]) == (1, 0)


@pytest.mark.parametrize("small_buffer", [False, True])
async def test_a_300_kb_picture_waits_in_the_buffer_or_its_drops_are_counted(port, small_buffer, monkeypatch):
    room = Room(scheduler="arq", rate=100e6)
    emitted = record(room)
    room.play(1, (300_000,)).finish()
    monkeypatch.setattr(sockets, "_LARGE_BYTES", 32 << 10 if small_buffer else 4 << 20)
    url, events = f"udp://127.255.255.255:{port}", []
    async with receiver_on(url, one_way=True) as receiver:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as source:
            sockets.enlarge(source, socket.SO_RCVBUF)
            if not small_buffer and source.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) < 1 << 20:
                pytest.skip("net.core.rmem_max allows no large buffer")
            source.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            # The loop does not turn meanwhile, so nothing is read.
            videos = [datagram for _, datagram, _ in emitted if isinstance(read_plain(datagram), Video)][:240]
            for datagram in videos:
                source.sendto(datagram, ("127.255.255.255", port))
        async for event in receiver:
            events.append(event)
            if isinstance(event, Notice if small_buffer else GopReleased):
                break
        # The warning may come before the first packet is read.
        async with asyncio.timeout(30):
            while (counters := receiver.status().counters)["packets"] + counters["kernel_drops"] < len(
                videos
            ):
                await asyncio.sleep(0.01)
    if small_buffer:
        assert events[-1].kind == "kernel-drops"
        assert counters["kernel_drops"] == len(videos) - counters["packets"] > 0
    else:
        assert (layers_in(events), counters["kernel_drops"]) == ([room.sent[0].layers], 0)


async def test_a_reader_that_falls_behind_loses_whole_gops_and_they_are_counted(port, monkeypatch):
    monkeypatch.setattr("layercast_receiver.io.shell._WAITING_GOPS", 64)
    url, gop = f"udp://{LOOPBACK}:{port}", random_gop(random.Random(1), (100, 100))
    async with sender_on(url, "arq", feedback="lockstep", wait_for=1) as sender, receiver_on(url) as receiver:
        await sender.ready()
        for _ in range(80):
            sender.add_gop(gop)
            await sender.idle()
        await sender.finish()
        assert layers_in([event async for event in receiver]) == [gop.layers] * 64 + [()] * 16
    assert receiver.status().counters["gops_unread"] == 16


async def test_silence_ends_a_receiver_only_with_a_timeout(port):
    with pytest.raises(LayercastError, match=f"nothing heard .*{port}.* check that the sender runs there"):
        await events_of(receiver_on(f"udp://{LOOPBACK}:{port}", timeout=0.3))


async def test_a_schedulers_error_comes_out_of_the_shell(port):
    class Broken:
        def next_packet(self, view):
            return 1 / 0

    with pytest.raises(SchedulerError, match="Broken raised ZeroDivisionError"):
        await stream(sender_on(f"udp://239.255.42.9:{port}", Broken()), [])


async def test_an_error_while_watching_the_network_ends_either_shell(port, monkeypatch):
    url = f"udp://{LOOPBACK}:{port}"
    sender, receiver = sender_on(url, wait_for=1), receiver_on(url, timeout=None)
    for shell in (sender, receiver):
        monkeypatch.setattr(shell.route, "refresh", lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        await events_of(receiver)
    with pytest.raises(ZeroDivisionError):
        await stream(sender, [])
