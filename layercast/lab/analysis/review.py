"""After a run: decode what was sent once, and judge every receiver against it."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from layercast.lab.analysis.check import RecordingCheck
from layercast.lab.analysis.mosaic import Label, Mosaic, chosen_receivers
from layercast.lab.analysis.quality import Luma, Viewers
from layercast.lab.analysis.results import Measures, measure
from layercast.lab.runner.prepared import PreparedVideo
from layercast.lab.runner.progress import Progress
from layercast.lab.runner.record import RunRecord
from layercast_common import media
from layercast_common.errors import LayercastError

SENT, SIDE_BY_SIDE = "sent.mp4", "side-by-side.mp4"

_SIDE_BY_SIDE_SECONDS = 60.0
"""A video that loops is shown for this long, or else once."""


def review_runs(prepared: PreparedVideo, records: Sequence[RunRecord], progress: Progress) -> list[Measures]:
    """For runs of one length that left no recordings."""
    progress.begin("measuring picture quality", records[0].gops)
    audiences = [Viewers(record.scored_layers()) for record in records]
    for number, _, picture in _sent_pictures(prepared, records[0].gops, progress):
        lumas = _sent_and_source(prepared, picture)
        for viewers in audiences:
            viewers.add(number, picture.layer, *lumas)
    return [measure(prepared, *pair) for pair in zip(records, audiences, strict=True)]


def review_recordings(
    prepared: PreparedVideo, record: RunRecord, folder: Path, progress: Progress, side_by_side: bool = True
) -> Measures:
    """`folder` holds the recordings and `SENT`. What the check finds is added to the record's faults."""
    progress.begin("checking the recordings", record.gops)
    viewers = Viewers(record.scored_layers())
    source = RecordingCheck(folder / SENT)
    checks = [RecordingCheck(folder / f"{receiver.name}.mp4") for receiver in record.plan.receivers]
    released = [record.layers_of(index) for index in range(len(checks))]
    with contextlib.closing(_SideBySide(folder / SIDE_BY_SIDE, prepared, record)) as video:
        for number, gop, picture in _sent_pictures(prepared, record.gops, progress):
            viewers.add(number, picture.layer, *_sent_and_source(prepared, picture))
            digest = picture.digest()
            source.expect(picture.time, digest)
            for check, layers in zip(checks, released, strict=True):
                if picture.layer < layers[number]:
                    check.expect(picture.time, digest)
            if side_by_side:
                video.add(number, gop, picture, checks, released)
    if fault := source.finish():
        raise LayercastError(f"{SENT} is not what was sent: {fault}; check the disk, or try without --copy")
    for index, check in enumerate(checks):
        if fault := check.finish():
            record.faults.setdefault(index, fault)
    return measure(prepared, record, viewers)


def _sent_pictures(
    prepared: PreparedVideo, gops: int, progress: Progress
) -> Iterator[tuple[int, media.Gop, media.Picture]]:
    decoder = media.Decoder()
    for number in range(gops):
        gop = prepared.video(number)
        for picture in decoder.pictures(gop):
            yield number, gop, picture
        progress.advance()


def _sent_and_source(prepared: PreparedVideo, sent: media.Picture) -> tuple[Luma, Luma]:
    luma = sent.luma()
    return luma, prepared.source.at(sent.pts).luma() if prepared.is_encoded else luma


class _SideBySide:
    def __init__(self, path: Path, prepared: PreparedVideo, record: RunRecord) -> None:
        self._path, self._record = path, record
        self._gops = max(len(prepared), prepared.gops_in(_SIDE_BY_SIDE_SECONDS))
        self._shown = chosen_receivers(len(record.plan.receivers))
        self._output: tuple[Mosaic, media.PlainWriter] | None = None

    def add(
        self,
        number: int,
        gop: media.Gop,
        sent: media.Picture,
        checks: list[RecordingCheck],
        released: list[bytes],
    ) -> None:
        if number >= self._gops:
            return

        def label(name: str, note: str, layers: int) -> Label:
            pictures = sum(frame.layer < layers for frame in gop.frames)
            return Label(name, note, layers, gop.layer_count, round(pictures / (gop.seconds or 1), 1))

        source = label("source", "as sent", gop.layer_count)
        tiles: list[tuple[Label, media.Picture | None]] = [(source, sent)]
        for index in self._shown:
            name, loss = self._record.plan.receivers[index].name, self._record.loss_at(index, number)
            tiles.append(
                (label(name, f"{loss.mean_rate:.0%} loss", released[index][number]), checks[index].picture)
            )
        if self._output is None:
            writer = media.PlainWriter(self._path, max(1, source.fps), preset="superfast", quality=25)
            self._output = Mosaic(len(tiles), sent.size), writer
        mosaic, writer = self._output
        writer.write(mosaic.compose(tiles), sent.time)

    def close(self) -> None:
        if self._output:
            self._output[1].close()
