"""`layercast score`."""

import argparse

from layercast.api.experiments import score
from layercast.cli.flags import options, video


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", metavar="RECORDING", help="what a receiver recorded")
    add("source", metavar="SOURCE", help="the file that was sent, or its original")
    add("--size", type=options.size, metavar="WxH", help="as given to the sender")
    add("--fps", type=video.frame_rate, metavar="N", help="as given to the sender")
    add(
        "--start",
        type=options.duration,
        metavar="TIME",
        help="in the source (default: the first picture recorded)",
    )
    options.add_duration_flag(parser, "how much to judge (default: up to the last picture recorded)")
    options.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    flags = {name: getattr(args, name) for name in ("size", "fps", "start", "duration")}
    result = score(args.recording, args.source, **flags)
    if args.json:
        options.print_json(result.model_dump(mode="json"))
    else:
        print(result)
    return 0
