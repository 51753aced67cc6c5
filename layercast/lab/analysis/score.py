"""Any recording against its source, judged as an experiment judges a receiver."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from layercast.lab.analysis.columns import as_text
from layercast.lab.analysis.quality import FREEZE_PICTURES, Sent, Viewers
from layercast.lab.analysis.results import decibels
from layercast.lab.analysis.tables import COLUMNS
from layercast.lab.runner.video.source import repeated
from layercast_common.errors import LayercastError
from layercast_common.frozen import Frozen
from layercast_common.media.decoder import Picture
from layercast_common.media.model import CLOCK
from layercast_sender.media.options import VideoOptions
from layercast_sender.media.pictures import read_originals, read_pictures

_THUMBNAIL, _PROBES = (24, 16), 150
_MOST_ERROR = 150.0
"""Between the thumbnails of a picture and its source. Even the worst compression leaves far less."""


class Score(Frozen):
    """The figures are those of a receiver in an experiment."""

    format: Literal["layercast-score"] = "layercast-score"
    version: Literal[1] = 1
    start: float
    duration: float
    """The part of the source that was judged, in seconds."""
    pictures: int
    pictures_pct: float
    fps: float
    source_psnr_db: float | None
    source_ssim: float
    small_picture_pct: float
    freezes: int
    frozen_pct: float
    longest_gap_pictures: int

    def __str__(self) -> str:
        cells = [
            (column.title, column.text(getattr(self, key)))
            for key, column in COLUMNS.items()
            if hasattr(self, key)
        ]
        table = as_text(list(zip(*cells, strict=True)))
        return f"{self.duration:.2f} s of the source, from {self.start:.2f} s:\n{table}"


class _Sketch:
    """A video as the times and thumbnails of its pictures. It repeats, as under `send --loop`."""

    def __init__(self, path: Path, pictures: Iterable[Picture]) -> None:
        found = [
            (one.pts, Image.fromarray(one.luma()).resize(_THUMBNAIL, Image.Resampling.BOX))
            for one in pictures
        ]
        if not found:
            raise LayercastError(f"{path} has no pictures; check that a player shows it")
        self.times = np.array([pts - found[0][0] for pts, _ in found])
        self.thumbnails = np.array([image for _, image in found], np.float32).reshape(len(found), -1) - 128
        self._period = self.times[-1] + (np.diff(self.times)[-1] if found[1:] else CLOCK)
        self._halfway = (self.times + np.append(self.times[1:], self._period)) / 2

    def number_at(self, ticks: ArrayLike) -> NDArray[np.intp]:
        laps, rest = np.divmod(ticks, self._period)
        return np.asarray(laps * len(self.times) + np.searchsorted(self._halfway, rest), np.intp)

    def time_of(self, number: int) -> float:
        laps, rest = divmod(number, len(self.times))
        return float(laps * self._period + self.times[rest]) / CLOCK


def score(
    recording: Path, source: Path, options: VideoOptions, start: float | None, duration: float | None
) -> Score:
    """`options` are the sender's. By default, what lies between the first and last picture is judged."""
    for path in (recording, source):
        if not path.is_file():
            raise LayercastError(f"there is no file {path}; check the path")
    if recording.suffix.lower() in (".264", ".h264"):
        raise LayercastError(
            f"{recording} has no timestamps to tell what is missing; record as .mp4, .mkv or .ts"
        )
    read_source = partial(read_originals, source, replace(options, encode=True))
    sent = _Sketch(source, read_source())
    numbers = _align(_Sketch(recording, read_pictures(recording)), sent)
    if numbers is None:
        raise LayercastError(
            f"{recording} is not a recording of {source}; name its source, with the sender's --fps"
        )
    first, end = int(numbers[0] if start is None else sent.number_at(start * CLOCK)), int(numbers[-1]) + 1
    if duration is not None:
        end = int(sent.number_at((sent.time_of(first) + duration) * CLOCK))
    elif (rest := -end % len(sent.times)) < FREEZE_PICTURES:
        end += rest  # It stayed to the end, and lacks the top layers.
    if (count := end - first) < 1:
        raise LayercastError(
            f"that leaves nothing to judge; the recording ends at {sent.time_of(numbers[-1]):.1f} s"
        )
    # Each picture is a GOP of its own. What was recorded is enlarged if need be, like a small one.
    viewer = Viewers(np.ones((1, count), np.int8), np.zeros((1, count)), None)
    due, recorded, small = deque(numbers - first), read_pictures(recording), 0
    for number, original in enumerate(islice(repeated(str(source), read_source, None), first, end)):
        luma, picture = original.luma(), None
        while due and due[0] <= number:
            picture, _ = next(recorded), due.popleft()
        viewer.add(Sent(number, 0, 0, 1, luma, luma, picture.luma() if picture else None))
        small += picture is not None and picture.size[0] < original.size[0]
    shown = viewer.shown.sum()
    seconds = sent.time_of(end) - sent.time_of(first)
    return Score(
        start=round(sent.time_of(first), 3),
        duration=round(seconds, 3),
        pictures=shown,
        pictures_pct=round(100 * shown / count, 2),
        fps=round(shown / seconds, 2),
        source_psnr_db=decibels(viewer.source_error.sum(), count),
        source_ssim=round(1 - float(viewer.dissimilarity.mean()), 4),
        small_picture_pct=round(100 * small / count, 2),
        freezes=viewer.freezes[0],
        frozen_pct=round(100 * viewer.frozen[0] / count, 2),
        longest_gap_pictures=viewer.longest_gap[0],
    )


def _align(got: _Sketch, sent: _Sketch) -> NDArray[np.intp] | None:
    """The source's number of each recorded picture. Their spacing is known, so only the start is sought.

    The pictures around the largest changes tell most: a slide alone would fit in many places.
    """
    changes = np.argsort(np.abs(np.diff(got.thumbnails, axis=0)).sum(1))[-_PROBES:]
    probes = np.unique([*changes, *changes + 1, *np.linspace(0, len(got.times) - 1, _PROBES, dtype=int)])
    count, energies = len(sent.times), np.square(sent.thumbnails, dtype=float).sum(1)
    costs = np.zeros(count)
    for probe in probes:
        distances = energies - 2 * (sent.thumbnails @ got.thumbnails[probe])
        costs += distances[sent.number_at(sent.times + got.times[probe]) % count]
    numbers = sent.number_at(sent.times[costs.argmin()] + got.times)
    errors = np.square(sent.thumbnails[numbers[probes] % count] - got.thumbnails[probes]).mean(1)
    return numbers if np.median(errors) < _MOST_ERROR else None
