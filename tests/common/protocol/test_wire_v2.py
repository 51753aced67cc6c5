"""Bytes that chains added to the wire format. As those of version 1, they are never written again."""

import json
from dataclasses import replace

import pytest

from layercast_common.gop import Link
from layercast_common.protocol import wire
from layercast_common.protocol.envelope import PlainEnvelope
from layercast_common.protocol.layout import assemble, cut
from layercast_common.protocol.messages import ChainState
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.events import GopReleased
from layercast_receiver.machine import Receiver
from tests.common.protocol import test_wire_fixture as first
from tests.support.shared import FIXTURES

FIXTURE = json.loads((FIXTURES / "wire-v2.json").read_text())
MESSAGES = {
    "linked": replace(first.MESSAGES["xor"], linked=True),
    "linked-rider": replace(first.MESSAGES["rider"], linked=True),
    "quiet-beacon": replace(first.MESSAGES["beacon"], quiet=True),
    "request": replace(first.MESSAGES["report"], chain=ChainState.INTACT, is_request=True),
    "join": first.MESSAGES["join"].model_copy(update={"formats": 2}),
    **{
        f"report-{state.name.lower()}": replace(first.MESSAGES["report"], chain=state) for state in ChainState
    },
}
LINKS = {"key": Link(True), "next": Link(False), "raised": Link(False, 1), "refresh": Link(False, 0, True)}


@pytest.mark.parametrize("name", MESSAGES)
def test_each_message_is_read_and_written_as_before(name):
    stored = bytes.fromhex(FIXTURE["messages"][name])
    assert wire.decode(PlainEnvelope().unwrap(stored)) == MESSAGES[name]
    assert PlainEnvelope().wrap(wire.encode(MESSAGES[name])) == stored


@pytest.mark.parametrize("name", LINKS)
def test_a_linked_gop_is_laid_out_as_before(name):
    stored = FIXTURE["layouts"][name]
    assembly = assemble(bytes.fromhex(stored["data"]), stored["payload_size"], linked=True)
    assert (assembly.layers, assembly.link) == (first.GOP.layers, LINKS[name])
    assert cut(replace(first.GOP, link=LINKS[name]), padded=False, room=80).data.hex() == stored["data"]


def test_a_recorded_chain_with_a_gap_gives_only_what_stands_alone_until_its_next_key():
    receiver = Receiver(ReceiverConfig(one_way=True), entropy=b"reader")
    for datagram in FIXTURE["stream"]:
        receiver.receive_datagram(bytes.fromhex(datagram), ("192.0.2.1", 5004), 0.0)
    released = [event.layers for event in receiver.take_events() if isinstance(event, GopReleased)]
    assert released == [first.GOP.layers[:count] for count in (3, 3, 0, 1, 3)]
