"""The video as sent. It is kept on disk, for the next scheduler and for the review."""

import hashlib
import pickle
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import IO, NamedTuple

from layercast.lab.runner.video.source import Reader, repeated
from layercast.progress import Progress
from layercast_common.errors import LayercastError
from layercast_common.frozen import Frozen
from layercast_common.gop import EncoderTarget, LayeredGop
from layercast_common.media import nal
from layercast_common.media.decoder import Picture
from layercast_common.media.model import CLOCK, Gop, Unit
from layercast_common.media.payload import pack, unpack
from layercast_receiver.media.recorder import Recorder
from layercast_sender.control.encoder import EncoderOptions
from layercast_sender.events import SenderEvent
from layercast_sender.media.input.reader import VideoReader
from layercast_sender.media.layering import most_b_pictures
from layercast_sender.media.options import EncoderControl


class VideoFacts(Frozen):
    name: str
    width: int
    height: int
    sha256: str | None
    """Of its file, if it is one."""
    steered: bool = False
    """It was encoded during the run, as the sender asked."""
    svc: bool = False
    """It has SVC's upper layers, which FFmpeg does not decode. PSNR then covers the base alone."""


@dataclass(frozen=True, slots=True)
class GopSummary:
    start: float
    duration: float
    age: float
    """From the capture of its first picture until the encoder can give it."""
    size: int
    layer_count: int
    small_from: int
    full_from: int
    """The fewest layers that give some picture, and that give the full one."""


class Feed(NamedTuple):
    reader: VideoReader
    seconds: float
    control: EncoderControl
    originals: Reader
    """The pictures that the reader encodes."""
    close: Callable[[], None]


class PreparedVideo:
    """With `encoder`, the sender steers it, and it grows by each GOP that its one run takes.

    Otherwise it is read beforehand, and GOP numbers past the end repeat it with timestamps that keep rising.
    """

    def __init__(
        self, name: str, path: Path, feed: Feed, encoder: EncoderOptions | None, spool: IO[bytes]
    ) -> None:
        self.name, self.encoder, self.duration = name, encoder, 0.0
        self.original: Reader | None = None
        """What to judge against, in place of the input."""
        self.is_over = False
        """It has no more GOPs to take."""
        self._path, self._feed, self._gops = path, feed, iter(feed.reader)
        self._spool, self._reading = spool, threading.Lock()
        self._offsets = [0]
        self._summaries: list[GopSummary] = []
        self._pictures, self._ticks, self._size, self._svc = 0, 0, (0, 0), False

    def read_all(self, progress: Progress) -> None:
        while self._read():
            progress.advance()
        self._feed.close()
        self.is_over = False
        if not self.duration:
            raise LayercastError(f"{self.name} has no pictures; check that a player shows it")

    def take(self, number: int) -> LayeredGop | None:
        """The GOP that a run sends next. None at the end."""
        return self._read() if self.encoder else self.gop(number)

    def follow(self, event: SenderEvent) -> None:
        if isinstance(event, EncoderTarget):
            self._feed.control.target = event

    def _read(self) -> LayeredGop | None:
        gop = None if self.is_over else next(self._gops, None)
        self.is_over = gop is None or gop.end / CLOCK >= self._feed.seconds - 1e-3
        if gop is None:
            return None
        pictures = len(gop.frames)
        held = most_b_pictures(pictures) if self._feed.reader.encodes else 0
        packed = replace(pack(gop), age=float((max(pictures - 1, 0) + held) / gop.frame_rate))
        with self._reading:
            self._spool.seek(self._offsets[-1])
            self._offsets.append(self._offsets[-1] + self._spool.write(pickle.dumps(packed)))
        base = gop.link.base if gop.link else 0
        top = max((unit.layer for unit in svc_units(gop)), default=base)
        first = 1 if gop.small else base + 1
        size = sum(map(len, packed.layers))
        self._summaries.append(
            GopSummary(self.duration, gop.seconds, packed.age, size, gop.layer_count, first, top + 1)
        )
        self._pictures += pictures
        self._ticks, self._size = gop.end, max(self._size, (gop.width, gop.height))
        self._svc |= top > base
        self.duration += gop.seconds
        return packed

    @property
    def own_seconds(self) -> float:
        """Its length without repeats."""
        return (self._feed.reader.seconds or 0.0) if self.encoder else self.duration

    @property
    def facts(self) -> VideoFacts:
        return VideoFacts(
            name=self.name,
            width=self._size[0],
            height=self._size[1],
            sha256=self._sha256,
            steered=self.encoder is not None,
            svc=self._svc,
        )

    @cached_property
    def _sha256(self) -> str | None:
        if not self._path.is_file():
            return None
        with self._path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def source_pictures(self) -> Iterator[Picture] | None:
        """After the run, one for each picture sent. None if they went as they came."""
        self._feed.close()
        read = self.original or (self._feed.originals if self._feed.reader.encodes else None)
        return read and repeated(self.name, read, None if self.encoder else self._pictures)

    def __len__(self) -> int:
        return len(self._summaries)

    def gop(self, number: int) -> LayeredGop:
        lap, position = divmod(number, len(self))
        with self._reading:
            self._spool.seek(self._offsets[position])
            packed: LayeredGop = pickle.load(self._spool)
        return (
            replace(pack(unpack(packed.layers).shifted(lap * self._ticks)), age=packed.age) if lap else packed
        )

    def video(self, number: int) -> Gop:
        return unpack(self.gop(number).layers)

    def summary(self, number: int) -> GopSummary:
        return self._summaries[number % len(self)]

    def start_of(self, number: int) -> float:
        return number // len(self) * self.duration + self.summary(number).start

    def gops_in(self, seconds: float | None) -> int:
        """How many cover that time. None stands for the video's own length."""
        if seconds is None:
            return len(self)
        laps, rest = divmod(max(seconds - 1e-3, 1e-9), self.duration)
        return int(laps) * len(self) + bisect_left(self._summaries, rest, key=lambda gop: gop.start)

    def save(self, path: Path, gops: int) -> None:
        with Recorder(path) as recorder:
            for number in range(gops):
                recorder.write(self.video(number))


def svc_units(gop: Gop) -> list[Unit]:
    """The slices of SVC's upper layers, in decode order."""
    return [unit for frame in gop.frames for unit in frame.units if nal.kind(unit.data) == nal.SVC_SLICE]
