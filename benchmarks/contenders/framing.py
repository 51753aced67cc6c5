"""How the peers carry H.264: four bytes before each piece of a picture, leaner than MPEG-TS."""

import struct
from collections.abc import Iterable, Iterator

from benchmarks.harness.playback import Arrival

_HEADER = struct.Struct("!HH")


def frame(pictures: Iterable[tuple[int, bytes]]) -> bytes:
    return b"".join(_HEADER.pack(number, len(data)) + data for number, data in pictures)


def datagrams(pictures: Iterable[tuple[int, bytes]], size: int) -> Iterator[bytes]:
    """Full datagrams, of which each can be read alone."""
    filling = b""
    for number, data in pictures:
        while data:
            room = size - len(filling) - _HEADER.size
            filling, data = filling + frame([(number, data[:room])]), data[room:]
            if len(filling) + _HEADER.size >= size:
                yield filling
                filling = b""
    if filling:
        yield filling


def unframe(data: bytes, time: float) -> Iterator[Arrival]:
    while data:
        number, length = _HEADER.unpack_from(data)
        end = _HEADER.size + length
        if length:
            yield Arrival(time, number, data[_HEADER.size : end])
        data = data[end:]
