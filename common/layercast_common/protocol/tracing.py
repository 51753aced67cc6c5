"""What the machines tell a packet log. docs/packets.md lists the fields.

A machine only hands over values that no longer change. They are put into words later, off the event loop.
"""

import math
from collections.abc import Callable
from dataclasses import fields
from typing import Any

from pydantic import BaseModel

from layercast_common.bitset import indices_of
from layercast_common.protocol.messages import CLOCK_WRAP, Address, Beacon, Message, Report, Video, host_of
from layercast_common.protocol.serial import GOP_BITS, SEQUENCE_BITS

Fields = dict[str, Any]
Trace = Callable[[float, str, Callable[[], Fields]], None]
"""Takes the time, the kind of event, and what will give its fields."""

_WRAPPED = {
    "gop": GOP_BITS,
    "oldest_gop": GOP_BITS,
    "next_gop": GOP_BITS,
    "sequence": SEQUENCE_BITS,
    "poll": 8,
}


def no_trace(now: float, event: str, fields: Callable[[], Fields]) -> None:
    """That of a machine which keeps no log."""


def describe(message: Message, peer: Address | None, **more: Any) -> Fields:
    """`peer` is None for the group."""
    if isinstance(message, BaseModel):
        found = message.model_dump(exclude={"nonce", "token"})
    else:
        found = {field.name: getattr(message, field.name) for field in fields(message)}
    if isinstance(message, Video | Beacon):
        found["sent"] %= CLOCK_WRAP
    if isinstance(message, Video):
        packet, rider = found.pop("packet"), message.rider
        found |= {"coding": packet.coding.name.lower(), "members": packet.indices}
        found["rider"] = rider and {"slot": rider.slot, "members": rider.packet.indices}
        found["payload_bytes"] = len(found.pop("payload"))
    elif isinstance(message, Report):
        found["chain"] = message.chain.name.lower()
        # JSON has no infinity.
        found["link"] = {key: one if one < math.inf else None for key, one in message.link._asdict().items()}
        found["holdings"] = [
            as_on_wire(gop=one.gop, held=listed(one.held), stored=listed(one.pivots & ~one.held))
            for one in message.holdings
        ]
    return as_on_wire(type=type(message).__name__.lower(), peer=peer and peer_name(peer), **found | more)


def as_on_wire(**found: Any) -> Fields:
    """Numbers wrap as they do on the wire, so that the logs of both ends agree."""
    return {key: value % (1 << _WRAPPED[key]) if key in _WRAPPED else value for key, value in found.items()}


def listed(mask: int) -> list[int]:
    return list(indices_of(mask))


def peer_name(peer: Address) -> str:
    host = host_of(peer)
    return f"[{host}]:{peer[1]}" if ":" in host else f"{host}:{peer[1]}"
