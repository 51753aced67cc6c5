"""Opens a run's video: read beforehand, or steered, which is encoded during the run as under `send`."""

import contextlib
import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from layercast.lab.folder import as_unicode
from layercast.lab.runner.video.prepared import Feed, PreparedVideo
from layercast.lab.runner.video.source import Reader
from layercast.progress import Progress
from layercast_common.errors import LayercastError
from layercast_receiver.media.plain import PlainWriter
from layercast_sender.control.encoder import EncoderOptions, SmallPicture
from layercast_sender.media import sample_clip
from layercast_sender.media.input.opening import find_input
from layercast_sender.media.input.reader import open_video
from layercast_sender.media.options import EncoderControl, VideoOptions
from layercast_sender.media.pictures import read_originals, read_pictures

Source = str | Path | None
"""None stands for the sample clip."""


def steering(options: VideoOptions, closed_gops: bool, small_picture: SmallPicture) -> EncoderOptions:
    return EncoderOptions(
        bitrate=not (options.bitrate or options.copy),
        chains=not closed_gops,
        keys=not options.copy,
        small_picture="off" if options.copy else small_picture,
    )


def can_steer(source: Source, options: VideoOptions) -> bool:
    """A file made by `encode` is sent as it is. A pipe is read beforehand, so that it can repeat."""
    path = source or sample_clip()
    if (kind := find_input(path, options).kind) != "file":
        return kind == "live" or options.delay is not None
    with open_video(path, options, lambda _: None) as reader:
        return reader.encodes or (options.copy and not options.small_picture)


@contextlib.contextmanager
def prepare(
    source: Source,
    options: VideoOptions,
    seconds: float | None,
    folder: Path | None,
    progress: Progress,
    encoder: EncoderOptions | None = None,
) -> Iterator[PreparedVideo]:
    """Up to `seconds`, which may be infinite. With `encoder` it is steered. `folder` holds it meanwhile."""
    progress.begin("preparing the video")
    path, control = source or sample_clip(), EncoderControl(may_chain=bool(encoder and encoder.chains))
    found, seconds = find_input(path, options), seconds or 0.0
    if found.kind == "live" and seconds in (0, math.inf):
        raise LayercastError(f"{found.name} has no end; give --duration, or use `layercast send`")
    steered = replace(options, control=control, loop=bool(seconds) and found.kind == "file")
    name = as_unicode(Path(found.name).name) if source else "the sample clip"
    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        Path(scratch, "gops").open("w+b") as spool,
        contextlib.ExitStack() as reading,
    ):
        asked = steered if encoder else options
        originals: Reader = partial(read_originals, path, options)
        if found.kind != "file":
            kept = Path(scratch, "source.264")
            lossless = reading.enter_context(PlainWriter(kept, quality=0, preset="ultrafast"))
            asked, originals = replace(asked, on_original=lossless.write_frame), partial(read_pictures, kept)
        reader = reading.enter_context(open_video(path, asked))
        feed = Feed(reader, seconds or math.inf, control, originals, reading.close)
        video = PreparedVideo(name, Path(path), feed, encoder, spool)
        if encoder is None:
            video.read_all(progress)
            if options.small_picture and not any(video.video(n).small for n in range(len(video))):
                advice = "drop --copy, or make a file with `encode --small-picture`"
                raise LayercastError(f"{name} goes as it is, and stores no small picture; {advice}")
        yield video
