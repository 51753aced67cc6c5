"""The two shells and the live runner over the loopback network."""

import asyncio
import dataclasses
import socket
import time

import pytest

from layercast.lab.runner.live import LiveRun
from layercast.lab.runner.plan import Plan, ReceiverPlan
from layercast.lab.runner.stalls import warning_of_stalls
from layercast.progress import Observer
from layercast_common.loss import LossModel
from layercast_common.protocol import wire
from layercast_common.protocol.envelope import PlainEnvelope
from layercast_common.protocol.messages import Video
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.events import GopReleased
from layercast_receiver.io.shell import ReceiverShell
from layercast_sender.config import SenderConfig
from layercast_sender.events import SlotSent
from layercast_sender.io.shell import SenderShell
from layercast_sender.schedulers import SchedulerSpec

UNHURRIED = SenderConfig(slots=40, latency=10, feedback="lockstep", wait_for=1, trace_slots=True)


class Relay(asyncio.DatagramProtocol):
    """Stands between a unicast sender and its receiver, and flips a byte in one packet of GOP 1."""

    def __init__(self, sender, slot, mend_checksum):
        self.sender, self.slot, self.mend_checksum = sender, slot, mend_checksum

    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, data, address):
        if address != self.sender:
            self.receiver = address
            self.transport.sendto(data, self.sender)
            return
        message = wire.decode(PlainEnvelope().unwrap(data))
        if isinstance(message, Video) and (message.gop, message.slot) == (1, self.slot):
            flipped = dataclasses.replace(
                message, payload=bytes([message.payload[0] ^ 1]) + message.payload[1:]
            )
            changed = PlainEnvelope().wrap(wire.encode(flipped))
            data = changed if self.mend_checksum else changed[:-4] + data[-4:]
        self.transport.sendto(data, self.receiver)


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.parametrize(("mend_checksum", "layers"), [(True, 2), (False, 4)])
async def test_a_flipped_byte_is_never_released(prepared, mend_checksum, layers):
    """The datagram's checksum makes it a loss, which is repaired. Past that, the layer's check catches it."""
    gops = [prepared.gop(number) for number in range(3)]
    address = ("127.0.0.1", free_port())
    relay = Relay(address, None, mend_checksum)

    def aim_at_third_layer(event):
        if isinstance(event, SlotSent) and event.gop == 1:
            relay.slot = event.layer_ends[1]

    async def send(sender):
        await sender.ready()
        for gop in gops:
            sender.add_gop(gop)
            await sender.idle()
        await sender.finish()

    transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: relay, ("127.0.0.1", 0))
    scheduler = SchedulerSpec(name="arq").build()
    async with (
        SenderShell(
            "udp://{}:{}".format(*address), UNHURRIED, scheduler, on_event=aim_at_third_layer
        ) as sender,
        ReceiverShell(
            "udp://{}:{}".format(*transport.get_extra_info("sockname")), ReceiverConfig()
        ) as receiver,
        asyncio.TaskGroup() as tasks,
    ):
        tasks.create_task(send(sender))
        released = [event.layers async for event in receiver if isinstance(event, GopReleased)]
    transport.close()
    assert released == [gops[0].layers, gops[1].layers[:layers], gops[2].layers]


class Steering(Observer):
    wants_layers = True

    def __init__(self, run):
        self.run, self.sent, self.released = run, [], {}

    def on_gop(self, gop):
        number = len(self.sent)
        self.sent.append(gop.layers)
        if number == 1:
            self.run.retune(SchedulerSpec(name="block-fec"), slots=3)
        elif number == 2:
            self.run.retune(slots=40)
            self.run.set_loss(1, LossModel(rate=1))
        elif number == 4:
            self.run.stop()

    def gop_released(self, receiver, event):
        self.released[receiver, event.gop] = event.layers


async def test_a_live_run_is_steered_by_the_next_gop(prepared, monkeypatch):
    monkeypatch.setattr("layercast.lab.runner.live._MOST_PROCESSES", 1)  # As in a large audience.
    receivers = tuple(ReceiverPlan(name=name) for name in "ab")
    scheduler = SchedulerSpec(name="now-idnc")
    run = LiveRun(
        prepared,
        Plan(sender=UNHURRIED, scheduler=scheduler, receivers=receivers, seed=1, gops=None, patient=True),
    )
    run.observe(steering := Steering(run))
    record = await run.stream()
    assert list(record.layers_of(0)) == [4, 4, 0, 4, 4]
    assert list(record.layers_of(1)) == [4, 4, 0, 0, 0]
    assert steering.released[0, 4] == steering.sent[4]
    sent, lost = record.packets()
    assert (lost / sent).tolist() == [[0] * 5, [0, 0, 0, 1, 1]]
    assert (record.faults, run.scheduler.name) == ({}, "block-fec")


async def test_a_stalled_sender_is_reported(caplog):
    with warning_of_stalls():
        await asyncio.sleep(0)
        time.sleep(0.15)
        await asyncio.sleep(0.01)
    assert "a busy machine" in caplog.text
