"""`layercast encode`."""

import argparse
import logging
from dataclasses import asdict

from layercast.cli.flags import options
from layercast.cli.flags import video as video_flags
from layercast_common.units import spell_rate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="any video file, or - for standard input")
    parser.add_argument("output", metavar="OUTPUT", help="an .mp4 file; .mkv, .ts and .264 work too")
    video_flags.add_video_flags(parser, copy=False)
    parser.add_argument(
        "--small-picture",
        action="store_true",
        help="store a small encode too, which `send` gives weak receivers",
    )
    options.add_overwrite_flag(parser)
    options.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from layercast.cli.progress import Display
    from layercast.layered_file import encode_file

    asked = video_flags.video_options(args, small_picture=args.small_picture)

    def on_progress(done: float, length: float | None) -> None:
        display.begin(f"encoding: {done:.1f} s" + (f" of {length:.1f} s" if length else ""))

    with Display() as display:
        made = encode_file(args.input, args.output, asked, on_progress, overwrite=args.overwrite)
    logging.getLogger("layercast").info(
        f"wrote %s: {made.frames} frames of {made.width}x{made.height} in {made.gops} GOPs of {made.layers} "
        f"layers, {spell_rate(made.bitrate)}{', with sound' if made.has_sound else ''}"
        f"{', with a small picture' if made.small_picture_bytes else ''}",
        args.output,
    )
    if args.json:
        options.print_json({"output": args.output, **asdict(made), "bitrate": round(made.bitrate)})
    return 0
