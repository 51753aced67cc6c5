"""This machine's screen, and the sound of a second source, as inputs."""

import contextlib
import sys
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np

from layercast_common.errors import LayercastError
from layercast_common.events import Notice
from layercast_sender.media.capture import screen, sound
from layercast_sender.media.capture.device import NotThereError
from layercast_sender.media.encoding import capacity
from layercast_sender.media.input.demuxing import Demuxer
from layercast_sender.media.input.opening import Input, device_input, find_input
from layercast_sender.media.input.tap import Tap
from layercast_sender.media.options import VideoOptions


def find_screen(
    options: VideoOptions, on_notice: Callable[[Notice], None], cleanup: contextlib.ExitStack
) -> Input:
    """With the options under which this machine encodes it in real time."""
    for flag, given in (("--copy", options.copy), ("--input-format", options.input_format)):
        if given:
            raise LayercastError(f"--screen chooses its own capture and encodes it; drop {flag}")
    name, locate = screen.choose(options, on_notice, cleanup)

    def as_it_is(rate: Fraction, options: VideoOptions) -> Input:
        device = locate(rate)

        def has_moved() -> bool:
            with contextlib.suppress(LayercastError):
                return locate(rate) != device
            return True

        found = replace(device_input(name, device, options), is_screen=True, rate=rate)
        return replace(found, has_moved=has_moved, again=lambda: as_it_is(rate, options))

    whole = _grab(as_it_is(Fraction(capacity.RATES[0]), options))
    size, rate = capacity.fit(whole, options)
    chosen = "{} of {}x{} is sent at {}x{}".format(name, whole.width, whole.height, *size)
    on_notice(Notice("screen", f"{chosen} and {float(rate):g} frames a second", warning=False))
    # The device keeps the rate itself. Resampling would move each picture away from when it was grabbed.
    return as_it_is(rate, replace(options, size=size, fps=None))


def find_sound(sounds: list[str], pictures: Input) -> Input:
    if named := sound.find_device(sounds):
        return replace(device_input(*named, VideoOptions()), is_sound=True)
    if sounds[0] == "-" == pictures.location.replace("pipe:0", "-"):
        raise LayercastError("standard input brings the pictures; give --sound a named pipe")
    graph = sounds[0].removeprefix("lavfi:")
    options = VideoOptions(input_format="lavfi" if graph != sounds[0] else None)
    found = replace(find_input(graph, options), is_sound=True)
    if found.kind == "file":
        Demuxer(found).close()
    return found


def _grab(source: Input) -> av.VideoFrame:
    if source.command and source.device and (whole := source.device.whole):
        # A compositor may give a still screen only to its first reader.
        left, right, top, bottom = source.device.crop(whole.width, whole.height)
        blank = np.zeros((whole.height - top - bottom, whole.width - left - right, 4), np.uint8)
        return av.VideoFrame.from_ndarray(blank, "bgra")
    advice = {
        "darwin": "allow this terminal under Privacy & Security, Screen Recording",
        "win32": "run this in a desktop session",
    }.get(sys.platform, "check that the desktop is running and unlocked")
    try:
        with contextlib.ExitStack() as cleanup:
            tap = None
            if source.command:
                tap = cleanup.enter_context(contextlib.closing(Tap(source, lambda: False)))
                tap.open()
            demuxer = cleanup.enter_context(contextlib.closing(Demuxer(source, tap=tap)))
            left, right, top, bottom = demuxer.track.crop
            for packet, _ in demuxer:
                for frame in demuxer.track.stream.codec_context.decode(packet) if packet else ():
                    pixels = frame.to_ndarray(format="bgra")
                    kept = pixels[top : frame.height - bottom, left : frame.width - right]
                    return av.VideoFrame.from_ndarray(kept.astype(np.uint8), "bgra")
    except NotThereError as error:
        raise LayercastError(f"{str(error).partition(';')[0]}; {advice}") from None
    raise LayercastError(f"{source.name} gives no picture; {advice}")
