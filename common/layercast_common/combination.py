"""The payload of a coded packet. The sender makes it, and a receiver makes it again to take it away."""

from layercast_common.coefficients import vector_of
from layercast_common.gf256_matrix import kernels
from layercast_common.packet import Packet


def combined(packet: Packet, slot: int, sources: bytearray, payload_size: int) -> bytes:
    """`sources` holds the GOP's packets back to back, up to the last member at least."""
    count = packet.members.bit_length()
    factors = vector_of(packet, slot).to_bytes(count, "little")
    return bytes(kernels().combine(factors, count, sources, payload_size))
