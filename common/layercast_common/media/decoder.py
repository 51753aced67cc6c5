"""GOPs to pictures."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, cast

import av
from av.video.codeccontext import VideoCodecContext
from av.video.frame import VideoFrame

from layercast_common.errors import MalformedError
from layercast_common.limits import MAX_PICTURE_PIXELS
from layercast_common.media import nal
from layercast_common.media.colours import BT709, LIMITED_RANGE, PLAIN_MATRICES, UNSPECIFIED
from layercast_common.media.model import CLOCK, Gop, Orientation

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Pixels = NDArray[np.uint8]

# Without "strict", the decoder guesses how far pictures are reordered, and drops those that prove it wrong.
DECODER_OPTIONS = {"strict": "strict", "max_pixels": str(MAX_PICTURE_PIXELS)}
_MOST_HELD_PICTURES = 16


@dataclass(frozen=True, slots=True)
class Picture:
    """One decoded picture."""

    pts: int
    """In ticks of 1/90000 s."""
    layer: int
    """The layer that brought it, from 0. Always 0 for a picture read from a file."""
    _frame: VideoFrame = field(repr=False)
    _orientation: Orientation = field(default=Orientation(), repr=False)
    pixel_aspect: float = 1.0
    """A pixel's width over its height, upright."""

    @property
    def time(self) -> float:
        """Seconds from the start of the stream."""
        return self.pts / CLOCK

    @property
    def size(self) -> tuple[int, int]:
        """Width and height, upright."""
        size = (self._frame.width, self._frame.height)
        return size[::-1] if self._orientation.transpose else size

    def rgb(self, size: tuple[int, int] | None = None) -> "Pixels":
        """An upright array of height x width x 3 bytes, scaled to `size` (width, height) if given."""
        width, height = (size or self.size)[:: -1 if self._orientation.transpose else 1]
        return self._upright(self._frame.to_ndarray(width=width, height=height, format="rgb24", threads=1))

    def plain_planes(self) -> tuple[str, list[tuple[int, int]]] | None:
        """If a graphics card can show it as it is: its matrix, and the address and stride of Y, U and V."""
        frame = self._frame
        is_plain = frame.format.name == "yuv420p" and frame.color_range <= LIMITED_RANGE
        if (
            not is_plain
            or self._orientation != Orientation()
            or frame.colorspace not in (*PLAIN_MATRICES, UNSPECIFIED)
        ):
            return None
        is_hd = frame.colorspace == BT709 or (frame.colorspace == UNSPECIFIED and frame.height >= 720)
        return "bt709" if is_hd else "bt601", [(plane.buffer_ptr, plane.line_size) for plane in frame.planes]

    def luma(self) -> "Pixels":
        """An upright array of height x width bytes."""
        import numpy as np

        plane = self._frame.reformat(format="yuv420p", threads=1).planes[0]
        rows = np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, plane.line_size)
        return self._upright(rows[:, : plane.width])

    def digest(self) -> bytes:
        """Equal for two pictures only if all their samples are."""
        digest = hashlib.sha1(usedforsecurity=False)
        sample_bytes = (self._frame.format.components[0].bits + 7) // 8
        for plane in self._frame.planes:
            data, used = memoryview(plane), plane.width * sample_bytes
            for start in range(0, plane.height * plane.line_size, plane.line_size):
                digest.update(data[start : start + used])
        return digest.digest()

    def _upright(self, pixels: object) -> "Pixels":
        array, turn = cast("Pixels", pixels), self._orientation
        if turn.transpose:
            array = array.swapaxes(0, 1)
        return array[:: -1 if turn.flip_vertical else 1, :: -1 if turn.flip_horizontal else 1].copy()


class Decoder:
    """Gives all of a GOP's pictures at once. One that is no key GOP must follow the GOP before it."""

    def __init__(self) -> None:
        self._codec = h264_decoder()
        self._in_chain = False

    def decode(self, gop: Gop) -> list[Picture]:
        """In display order. Raises MalformedError rather than give a damaged picture."""
        return list(self.pictures(gop))

    def pictures(self, gop: Gop) -> Iterator[Picture]:
        """As `decode`, one at a time: a long GOP of large pictures does not fit in memory."""
        if not gop.frames:
            return
        if gop.is_key:
            self._codec.flush_buffers()
        elif not self._in_chain:
            raise MalformedError("a GOP comes without the one that it builds on")
        self._in_chain = False
        try:
            frames = [gop.access_unit(index) for index in range(len(gop.frames))]
            for packet in packets_of(frames, chained=gop.link is not None):
                for decoded in self._codec.decode(packet):
                    if decoded.is_corrupt or decoded.pts is None:
                        raise MalformedError("a picture does not decode")
                    frame = gop.frames[decoded.pts]
                    aspect = float(self._codec.sample_aspect_ratio or 1) ** (
                        -1 if gop.orientation.transpose else 1
                    )
                    yield Picture(frame.pts, frame.layer, decoded, gop.orientation, aspect)
            self._in_chain = gop.link is not None and gop.is_full_picture
        except av.FFmpegError as error:
            self._codec = h264_decoder()
            raise MalformedError(f"a picture does not decode: {error.strerror}") from None


def h264_decoder(**options: str) -> VideoCodecContext:
    codec = av.CodecContext.create("h264", "r")
    codec.options = {**DECODER_OPTIONS, **options}
    # With slice threads, FFmpeg does not flag the pictures that it had to patch up.
    codec.thread_count = 1
    return codec


def packets_of(
    frames: Sequence[Sequence[bytes]], *, chained: bool
) -> Iterator["av.Packet[av.stream.Stream] | None"]:
    """What makes a decoder give all these pictures, each with its index for a timestamp."""
    for index, units in enumerate(frames):
        if any(map(nal.is_slice, units)):
            packet = av.Packet(nal.join(units))
            packet.pts = index
            yield packet
    if not chained:
        yield None
        return
    # Draining would forget the references. An end of sequence makes FFmpeg give up one held picture.
    for _ in range(min(len(frames), _MOST_HELD_PICTURES)):
        yield av.Packet(nal.join([bytes([nal.END_OF_SEQUENCE])]))
