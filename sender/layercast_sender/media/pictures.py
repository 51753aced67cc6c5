"""A file's pictures: as a player shows them, or as the encoder gets them, upright, scaled and resampled."""

import contextlib
import os
from collections.abc import Iterator

import av

from layercast_common.errors import LayercastError
from layercast_common.media.decoder import DECODER_OPTIONS, Picture
from layercast_common.media.model import CLOCK
from layercast_sender.media.input.converting import Converter
from layercast_sender.media.input.opening import find_input
from layercast_sender.media.options import VideoOptions
from layercast_sender.media.stated import orientation_of
from layercast_sender.media.timestamps import to_fraction, to_ticks


def read_pictures(path: str | os.PathLike[str]) -> Iterator[Picture]:
    """A file's pictures as a player decodes them, with the file's own timestamps."""
    found = find_input(path, VideoOptions())
    with found.open_container() as container:
        stream = found.video_stream(container, list(container.streams))
        stream.codec_context.options = dict(DECODER_OPTIONS)
        step, turn = CLOCK / (to_fraction(stream.guessed_rate) or 25), None
        try:
            for count, frame in enumerate(container.decode(stream)):
                turn = turn or orientation_of(frame)
                if frame.pts is None or not stream.time_base:
                    yield Picture(round(count * step), 0, frame, turn)
                else:
                    yield Picture(to_ticks(frame.pts, stream.time_base), 0, frame, turn)
        except av.FFmpegError as error:
            raise LayercastError(f"{path} does not decode: {error.strerror}; the file is damaged") from None


def read_originals(source: str | os.PathLike[str], options: VideoOptions) -> Iterator[Picture]:
    """One for each picture that `open_video` encodes with these options, in display order."""
    with contextlib.closing(Converter(find_input(source, options), None)) as converter:
        for frame in converter.originals():
            yield Picture(frame.pts or 0, 0, frame)
