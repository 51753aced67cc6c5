"""The flags that say how to read and encode a video."""

import argparse
from fractions import Fraction
from typing import Any

from layercast.cli.flags import options
from layercast_sender.media.options import PRESETS, VideoOptions

_NTSC_RATES = {"23.976": 24, "23.98": 24, "29.97": 30, "59.94": 60}
_OF_THE_PICTURES = ("bitrate", "fps", "size", "gop", "preset", "copy")
_NAMED_ALIKE = (*_OF_THE_PICTURES, "audio_bitrate", "sound_track", "program", "input_format")


def add_video_flags(parser: argparse.ArgumentParser, *, copy: bool = True) -> None:
    group = parser.add_argument_group("video")
    group.add_argument(
        "--bitrate",
        type=options.rate,
        metavar="RATE",
        help="of the pictures, such as 640k (default: by quality, or what the receivers can take)",
    )
    group.add_argument(
        "--fps",
        type=frame_rate,
        metavar="N",
        help="the frame rate of raw YUV or a stream without timestamps; other input is resampled to it",
    )
    group.add_argument(
        "--size",
        type=options.size,
        metavar="WxH",
        help="scale the pictures, or state raw YUV's size: 352x288",
    )
    group.add_argument(
        "--gop", type=int, metavar="N", help="frames in a GOP: 4, 8 or 16, for 3, 4 or 5 layers (default: 8)"
    )
    group.add_argument(
        "--preset",
        metavar="NAME",
        help=f"x264's effort, from {PRESETS[0]} to {PRESETS[-1]} (default: veryfast)",
    )
    if copy:
        group.add_argument("--copy", action="store_true", help="layer H.264 as it is, without re-encoding")
    group.add_argument("--no-audio", action="store_true", help="leave the sound out")
    group.add_argument(
        "--audio-bitrate", type=options.rate, metavar="RATE", help="of the sound (default: 96k)"
    )
    group.add_argument(
        "--sound-track", metavar="N|LANGUAGE", help="of an input that has several, such as 2 or eng"
    )
    group.add_argument(
        "--program",
        "--programme",
        type=options.whole_number(1, 65535),
        metavar="N",
        help="of an MPEG-TS that has several (default: the first with pictures)",
    )
    group.add_argument(
        "--input-format", metavar="NAME", help="FFmpeg's name for a device or format, such as v4l2 or x11grab"
    )
    group.add_argument(
        "--input-option",
        type=_setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="an option of that format or protocol, such as rtsp_transport=tcp; may be repeated",
    )


def video_settings(args: argparse.Namespace) -> dict[str, Any]:
    """By the names of `VideoOptions`."""
    as_given = {name: value for name, value in vars(args).items() if name in _NAMED_ALIKE}
    return as_given | {"audio": not args.no_audio, "input_options": dict(args.input_option)}


def video_options(args: argparse.Namespace, **more: Any) -> VideoOptions:
    return VideoOptions(**video_settings(args), **more)


def frame_rate(text: str) -> Fraction:
    if text in _NTSC_RATES:
        return Fraction(_NTSC_RATES[text] * 1000, 1001)
    try:
        # An exponent could ask for a number of any length.
        if "e" not in text.lower() and len(text) < 32:
            return Fraction(text)
    except (ValueError, ZeroDivisionError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a frame rate; give one such as 25 or 30000/1001")


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE, such as framerate=30")
    return key, value
