"""A player's decoder: FFmpeg takes whatever arrived, and conceals the holes."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import av

FPS = 30
GOP_PICTURES = 8
GOP_SECONDS = GOP_PICTURES / FPS

Coded = tuple[int, bytes]
"""A picture's number in display order, and its H.264."""


class Arrival(NamedTuple):
    """A coded picture, or a piece of one, as a receiver handed it over."""

    time: float
    picture: int
    data: bytes


def decode(pictures: Iterable[Coded]) -> Iterator[tuple[int, av.VideoFrame]]:
    """From decode order to display order."""
    codec = av.CodecContext.create("h264", "r")
    codec.options, codec.thread_count = {"strict": "strict"}, 1
    for packet in _packets(pictures):
        with contextlib.suppress(av.FFmpegError):
            for frame in codec.decode(packet):
                if frame.pts is not None:
                    yield frame.pts, frame


def _packets(pictures: Iterable[Coded]) -> Iterator["av.Packet[av.stream.Stream] | None"]:
    for number, data in pictures:
        packet = av.Packet(data)
        packet.pts = number
        yield packet
    yield None
