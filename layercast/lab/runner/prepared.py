"""The video as sent. It is encoded before the run and kept on disk, so that every scheduler gets the same."""

import contextlib
import hashlib
import pickle
import tempfile
import threading
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from layercast.lab.folder import as_unicode
from layercast.lab.runner.plan import Frozen
from layercast.lab.runner.progress import Progress
from layercast.lab.runner.source import Reader, SourcePictures
from layercast_common import media
from layercast_common.errors import LayercastError
from layercast_common.gop import LayeredGop


class VideoFacts(Frozen):
    name: str
    width: int
    height: int
    sha256: str
    """Of its layers, as they are sent."""


@dataclass(frozen=True, slots=True)
class GopSummary:
    start: float
    duration: float
    size: int
    layer_count: int
    pictures: int


class PreparedVideo:
    """GOP numbers past the end repeat the video, with timestamps that keep rising."""

    def __init__(self, name: str, gops: Iterable[media.Gop], spool: IO[bytes]) -> None:
        self._spool, self._reading = spool, threading.Lock()
        self._offsets = [0]
        self._summaries: list[GopSummary] = []
        self._times = array("q")
        self._ticks, seconds, size, digest = 0, 0.0, (0, 0), hashlib.sha256()
        for gop in gops:
            packed = media.pack(gop)
            digest.update(data := b"".join(packed.layers))
            self._offsets.append(self._offsets[-1] + spool.write(pickle.dumps(packed)))
            self._summaries.append(
                GopSummary(seconds, gop.seconds, len(data), gop.layer_count, len(gop.frames))
            )
            self._times.extend(sorted(frame.pts for frame in gop.frames))
            self._ticks, seconds, size = gop.end, seconds + gop.seconds, max(size, (gop.width, gop.height))
        spool.flush()
        if not seconds:
            raise LayercastError(f"{name} has no pictures; check that a player shows it")
        self.duration = seconds
        self.facts = VideoFacts(name=name, width=size[0], height=size[1], sha256=digest.hexdigest())
        self.source = SourcePictures(name, self._decoded, self._times, self._ticks)
        self.is_encoded = False
        """Otherwise the pictures are sent as they came, and are their own source."""

    def encoded_from(self, originals: Reader) -> None:
        self.source = SourcePictures(self.facts.name, originals, self._times, self._ticks)
        self.is_encoded = True

    def __len__(self) -> int:
        return len(self._summaries)

    def gop(self, number: int) -> LayeredGop:
        lap, position = divmod(number, len(self))
        with self._reading:
            self._spool.seek(self._offsets[position])
            packed: LayeredGop = pickle.load(self._spool)
        return media.pack(media.unpack(packed.layers).shifted(lap * self._ticks)) if lap else packed

    def video(self, number: int) -> media.Gop:
        return media.unpack(self.gop(number).layers)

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
        with media.Recorder(path) as recorder:
            for number in range(gops):
                recorder.write(self.video(number))

    def _decoded(self) -> Iterator[media.Picture]:
        decoder = media.Decoder()
        for number in range(len(self)):
            yield from decoder.pictures(self.video(number))


@contextlib.contextmanager
def prepare(
    source: str | Path | None,
    options: media.VideoOptions,
    seconds: float | None,
    folder: Path,
    progress: Progress,
) -> Iterator[PreparedVideo]:
    """Read up to `seconds` of `source`, or of the sample clip. A nameless file in `folder` holds it."""
    progress.begin("preparing the video")
    path = media.sample_clip() if source is None else source
    with contextlib.ExitStack() as cleanup:
        spool = cleanup.enter_context(tempfile.TemporaryFile(dir=folder))
        with contextlib.ExitStack() as reading:
            video = reading.enter_context(media.open_video(path, options))
            if video.kind == "live" and seconds is None:
                raise LayercastError(f"{video.name} has no end; give --duration, or use `layercast send`")
            name = "the sample clip" if source is None else as_unicode(Path(video.name).name)
            originals: Reader = partial(media.read_originals, path, options)
            if video.kind != "file":
                kept = Path(cleanup.enter_context(tempfile.TemporaryDirectory(dir=folder)), "source.264")
                video.on_original = reading.enter_context(contextlib.closing(media.LosslessCopy(kept))).write
                originals = partial(media.read_pictures, kept)
            prepared = PreparedVideo(name, _first(video, seconds, progress), spool)
            if video.encodes:
                prepared.encoded_from(originals)
        cleanup.callback(prepared.source.close)
        yield prepared


def _first(gops: Iterable[media.Gop], seconds: float | None, progress: Progress) -> Iterator[media.Gop]:
    for gop in gops:
        progress.advance()
        yield gop
        if seconds is not None and gop.end / media.CLOCK >= seconds - 1e-3:
            return
