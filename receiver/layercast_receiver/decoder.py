"""Recovers a GOP's source packets from whatever arrives.

Only coefficients are eliminated as packets come in. Payloads are kept as they were heard, and
`prefix` combines them in one pass.
"""

from typing import Any

from layercast_common.coefficients import vector_of
from layercast_common.elimination import Elimination
from layercast_common.gf256_matrix import kernels
from layercast_common.packet import Coding, Packet

_XOR = Coding.XOR


class PacketDecoder(Elimination):
    __slots__ = ("_heard", "payload_size")

    def __init__(self, packet_count: int, payload_size: int) -> None:
        super().__init__(packet_count)
        self.payload_size = payload_size
        self._heard = [bytes(payload_size)] * packet_count

    def add(self, packet: Packet, slot: int, payload: bytes) -> bool:
        """Take the packet heard in `slot`, with `payload_size` bytes. Returns whether it raised the rank."""
        members = packet.members
        if members.bit_count() == 1 and packet.coding is _XOR and not members & self.pivots:
            self._heard[members.bit_length() - 1] = payload
            self.held |= members
            self.pivots |= members
            if self.held != self.pivots:
                self._find_solved()
            return True
        unknown = members & ~self.held
        if not unknown or (packet.coding is _XOR and unknown & (unknown - 1)):
            return False
        pivot = self._insert(vector_of(packet, slot))
        if pivot is None:
            return False
        self._heard[pivot] = payload
        return True

    def prefix(self, count: int) -> bytes:
        """The first `count` source packets, which must all be held."""
        if ~self.held & (1 << count) - 1:
            raise ValueError(f"the first {count} packets are not all decoded")
        width, size = self.packet_count, self.payload_size
        recipes, lost = bytearray(), []
        for row, pivot in enumerate(self._row_pivots):
            if pivot < count:
                recipes += self._matrix[row * width : (row + 1) * width]
                recipes[pivot - width] ^= 1
                lost.append(pivot)
        sources: list[Any] = self._heard[:count]
        if lost:
            recovered = kernels().combine(bytes(recipes), width, bytearray().join(self._heard), size)
            start = 0
            for index in lost:
                sources[index] = recovered[start : (start := start + size)]
        return b"".join(sources)
