"""The coefficients of a coded packet. They are part of the wire format and can never change.

In a dense packet, the coefficient of source packet `index` in slot `slot` of the GOP is

- the inverse of `(128 + slot) XOR index` while both are below 128. That corner is a Cauchy matrix:
  any `n` combinations of one set repair any `n` losses in it, where random ones fail once in 255;
- otherwise byte `index` of SHAKE-128 over the slot as four big-endian bytes, with 1 in place of 0.

A vector is an integer whose byte `n`, counted from the low end, belongs to packet `n`.
"""

from functools import lru_cache
from hashlib import shake_128

from layercast_common.coding.gf256 import INVERSE
from layercast_common.coding.gf256.matrix import kernels
from layercast_common.coding.packet import Coding, Packet

_DENSE = Coding.DENSE  # Looking a member up in its enum is slow.
CAUCHY_SIZE = 128
_DIGIT_TO_BYTE = bytes.maketrans(b"01", b"\0\1")


def vector_of(packet: Packet, slot: int) -> int:
    members = packet.members
    if packet.coding is not _DENSE:
        return ones_at(members)
    # Rounding the length up lets GOPs of different sizes share the cache.
    return ones_at(members) * 255 & _dense_vector(slot, members.bit_length() | 255)


@lru_cache(maxsize=256)
def ones_at(members: int) -> int:
    """The vector with 1 for each member."""
    return int.from_bytes(f"{members:b}".encode().translate(_DIGIT_TO_BYTE))


@lru_cache(maxsize=2048)
def _dense_vector(slot: int, length: int) -> int:
    coefficients = shake_128(slot.to_bytes(4)).digest(length).replace(b"\0", b"\1")
    if slot < CAUCHY_SIZE:
        corner = bytes(INVERSE[(CAUCHY_SIZE + slot) ^ index] for index in range(CAUCHY_SIZE))
        coefficients = corner + coefficients[CAUCHY_SIZE:]
    return int.from_bytes(coefficients, "little")


def combined(packet: Packet, slot: int, sources: bytearray, payload_size: int) -> bytes:
    """`sources` holds the GOP's packets back to back, up to the last member at least."""
    count = packet.members.bit_length()
    factors = vector_of(packet, slot).to_bytes(count, "little")
    return bytes(kernels().combine(factors, count, sources, payload_size))
