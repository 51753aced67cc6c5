"""`layercast send`."""

import argparse
import contextlib
import logging
from dataclasses import asdict

from layercast.cli import display, health, loop
from layercast.cli.flags import addresses, capture, options, pace, schedulers, web
from layercast.cli.flags import video as video_flags
from layercast.sending import open_broadcast, takes_screen
from layercast_common.errors import LayercastError
from layercast_common.limits import MAX_RECEIVERS
from layercast_common.net.packet_log import packet_log
from layercast_sender.io.broadcast import Broadcast
from layercast_sender.schedulers import SchedulerSpec

_log = logging.getLogger("layercast")


_FIRST_STEPS = """\
Broadcast a file, a camera, a live stream or the screen. It prints the line that receivers type.

  layercast send talk.mp4
  layercast send --screen --sound system

most people need only:
  --screen              send the screen, as a private stream with a code
  --sound INPUT         add `system` (what the computer plays) or `default` (the microphone)
  --private, --open     make any stream private, or send it to anyone
  --web ADDRESS:PORT    let phones and browsers watch by a link
  --delay TIME          from capture to the receivers' screens, such as 100ms
  --rate RATE           use no more of the network than this, such as 4M
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage, parser.description = "%(prog)s [INPUT] [URL] [options]", _FIRST_STEPS
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add(
        "input",
        nargs="?",
        metavar="INPUT",
        help="a file, - for standard input, a camera, or a udp:// or rtsp:// source",
    )
    addresses.add_url(parser, "a group, or udp://:5004 for unicast")
    capture.add_capture_flags(parser)
    add("--loop", action="store_true", help="repeat a file until Ctrl-C")
    add("--live", action="store_true", help="a pipe is live: drop its backlog instead of keeping it as delay")
    options.add_duration_flag(parser, "stop after this much video")
    add(
        "--wait-for",
        type=options.whole_number(0, MAX_RECEIVERS),
        default=0,
        metavar="N",
        help="start once N receivers have joined",
    )
    options.add_json_flag(parser)
    options.add_packet_log_flag(parser)
    options.add_overwrite_flag(parser)
    _add_access_flags(parser)
    pace.add_pace_flags(parser)
    _add_network_flags(parser)
    schedulers.add_scheduler_flags(parser, "adaptive")
    video_flags.add_video_flags(parser)
    web.add_sender_flags(parser)


def _add_network_flags(parser: argparse.ArgumentParser) -> None:
    add = addresses.add_network_flags(parser).add_argument
    add(
        "--ttl", type=options.whole_number(0, 255), metavar="N", help="router hops (default: 1 for multicast)"
    )
    add(
        "--port",
        type=options.whole_number(0, 65535),
        default=0,
        metavar="PORT",
        help="where a group's reports come back to (default: any free port)",
    )


def _add_access_flags(parser: argparse.ArgumentParser) -> None:
    purpose = "A screen, microphone, camera device or password makes a stream private."
    add = parser.add_argument_group("who may watch", purpose).add_argument
    add("--private", action="store_true", help="only those who have the code, which is printed")
    add("--open", action="store_true", help="anyone on the network, whatever the source")
    add("--new-code", action="store_true", help="replace this source's code, which is otherwise kept")
    add("--key-file", metavar="FILE", help="only those who have this key from `layercast keygen`")


def run(args: argparse.Namespace) -> int:
    if args.controls and args.dashboard is None:
        raise LayercastError("--controls are on the dashboard; add --dashboard 8080")
    source, url = addresses.input_and_url(args.input, args.url, screen=takes_screen(vars(args)))
    spec = schedulers.scheduler_spec(args)
    settings = vars(args) | video_flags.video_settings(args) | {"trace_slots": args.dashboard is not None}
    broadcast = open_broadcast(source, url, spec.build(), settings)
    in_use = (args.input, args.key_file, *(args.sound or ()))
    with packet_log(args.packet_log, "sender", in_use, overwrite=args.overwrite) as broadcast.shell.trace:
        loop.run(_send(args, spec, broadcast))
    counters = broadcast.shell.status().counters
    sent = f"{broadcast.seconds:.1f} s in {counters['gops']} GOPs and {counters['bytes_sent'] / 1e6:.2f} MB"
    _log.info("sent %s; receivers joined: %d", sent, counters["receivers_joined"])
    if args.json:
        options.print_json(asdict(broadcast.statistics()))
    return 0


async def _send(args: argparse.Namespace, spec: SchedulerSpec, broadcast: Broadcast) -> None:
    async with contextlib.AsyncExitStack() as pages:
        if args.dashboard or args.web:
            from layercast.cli.pages import open_pages

            await open_pages(args, spec, broadcast, pages)
        with display.ticking(health.SenderLines(broadcast.status, broadcast.other_viewers)):
            await broadcast.run()
