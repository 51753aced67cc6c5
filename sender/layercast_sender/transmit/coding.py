"""From the packet that a scheduler names to its payload."""

from layercast_common.coding.coefficients import combined
from layercast_common.coding.packet import Coding, Packet


class PacketEncoder:
    def __init__(self, data: bytes, payload_size: int) -> None:
        self._sources = bytearray(data)
        self._size = payload_size

    def payload(self, packet: Packet, slot: int) -> bytes:
        count, size = packet.members.bit_length(), self._size
        if packet.members.bit_count() == 1 and packet.coding is not Coding.DENSE:
            return bytes(self._sources[(count - 1) * size : count * size])
        return combined(packet, slot, self._sources, size)
