"""`layercast demo`."""

import argparse
import math
import secrets
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from layercast.cli import loop
from layercast.cli.console import printable
from layercast.cli.flags import losses, options, pace, schedulers, web
from layercast.cli.flags import video as video_flags
from layercast.cli.progress import Display
from layercast.lab.analysis.columns import as_text
from layercast.lab.analysis.tables import SVC_NOTE, describe_chain, receiver_table
from layercast.lab.demo.run import Demo, DemoReport
from layercast.lab.runner import MAX_LIVE_RECEIVERS
from layercast.lab.runner.live import LiveRun
from layercast_common.errors import LayercastError
from layercast_common.loss import LossModel
from layercast_common.net.packet_log import merged_logs
from layercast_common.protocol.keyfile import read_key_file
from layercast_common.units import spell_rate
from layercast_sender.config import CAPTURE_DELAY, SenderConfig
from layercast_sender.media.options import VideoOptions
from layercast_sender.media.privacy import is_captured, private_input

_RECEIVERS = 4
_INTERRUPTED = 130


class _Unstated(str):
    """A flag's default, which the user has not chosen."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("video", nargs="?", metavar="VIDEO", help="any video file (default: a sample clip)")
    add("--out", type=Path, metavar="DIR", help="where the results go (default: a new folder in ./out)")
    options.add_overwrite_flag(parser)
    options.add_duration_flag(parser, "cut or repeat the video to this length")
    add("--loop", action="store_true", help="repeat the video until Ctrl-C; --dashboard implies it")
    add("--no-side-by-side", action="store_true", help="save time by not writing side-by-side.mp4")
    options.add_json_flag(parser)
    options.add_packet_log_flag(parser)
    _add_audience_flags(parser)
    schedulers.add_scheduler_flags(parser, _Unstated("ew-idnc"))
    _add_link_flags(parser)
    video_flags.add_video_flags(parser)
    web.add_dashboard_flags(parser)


def _add_audience_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("receivers")
    group.add_argument(
        "--receivers",
        type=options.whole_number(1, MAX_LIVE_RECEIVERS),
        metavar="N",
        help=f"how many (default: {_RECEIVERS}, or one for each listed loss rate)",
    )
    source = group.add_mutually_exclusive_group()
    losses.add_losses_flag(source)
    source.add_argument(
        "--trace", metavar="FILE", help="replay recorded losses; each receiver takes the file's next link"
    )
    losses.add_burst_flag(group)
    losses.add_in_order_flag(group)
    group.add_argument(
        "--seed", type=int, default=1, metavar="N", help="of the losses (default: %(default)s)"
    )


def _add_link_flags(parser: argparse.ArgumentParser) -> None:
    add = pace.add_shared_flags(
        parser,
        rate="none",
        slots="25, more for a large video, and none under adaptive",
        latency="its slots, or 500ms with --rate",
    ).add_argument
    add(
        "--feedback",
        choices=("lockstep", "periodic"),
        default=_Unstated("lockstep"),
        help="default: %(default)s, or periodic under adaptive without --slots",
    )
    add("--true-loss", action="store_true", help="give the scheduler the true loss rates, as the paper does")
    add("--key-file", type=Path, metavar="FILE", help="encrypt and authenticate with this key")


def run(args: argparse.Namespace) -> int:
    encoding = video_flags.video_options(args, rate=args.rate, latency=args.latency)
    _fit_defaults(args, encoding)
    demo = Demo(
        video=args.video,
        encoding=replace(encoding, delay=args.delay),
        sender=_sender_config(args),
        scheduler=schedulers.scheduler_spec(args),
        losses=_losses(args),
        seed=args.seed,
        duration=args.duration or (math.inf if args.loop or args.dashboard is not None else None),
        key=read_key_file(args.key_file) if args.key_file else _key_for(args.video, encoding),
        patient=args.rate is None and args.latency is None and args.dashboard is None,
        side_by_side=not args.no_side_by_side,
        closed_gops=args.closed_gops,
        small_picture=args.small_picture,
        overwrite=args.overwrite,
    )
    in_use = (args.video, args.key_file, losses.trace_file(args))
    with merged_logs(args.packet_log, in_use, overwrite=args.overwrite) as logs, Display("GOP") as display:
        report = demo.run(args.out, display, loop.run, partial(_dashboard, args), logs)
    if args.json:
        options.print_json(report.model_dump(mode="json"))
    else:
        _print_summary(report)
    if failures := report.failures:
        others = f" (and {len(failures) - 1} more; see report.json)" if failures[1:] else ""
        raise LayercastError(f"{failures[0].name} failed the check: {failures[0].check}{others}")
    return _INTERRUPTED if report.interrupted else 0


def _dashboard(args: argparse.Namespace, run: LiveRun) -> AbstractAsyncContextManager[None]:
    if args.dashboard is None:
        return nullcontext()
    from layercast.cli.pages import dashboard
    from layercast.dashboard.demo import DemoSite

    return dashboard(args, DemoSite(run), run)


def _fit_defaults(args: argparse.Namespace, encoding: VideoOptions) -> None:
    """The paper's setting, unless `adaptive` is chosen or there is a delay to keep, as for a camera."""
    may_adapt = isinstance(args.scheduler, _Unstated) or args.scheduler == "adaptive"
    is_open = not (args.latency or args.slots or args.gop or args.closed_gops) and isinstance(
        args.feedback, _Unstated
    )
    if may_adapt and is_open and args.video and is_captured(args.video, encoding):
        args.delay = args.delay or CAPTURE_DELAY
    args.in_order |= bool(args.delay)  # A GOP of one picture is too short to hold a burst.
    if may_adapt and args.delay:
        args.scheduler = "adaptive"
    if isinstance(args.feedback, _Unstated):
        is_as_send = (args.delay or args.scheduler == "adaptive") and not args.slots
        args.feedback = "periodic" if is_as_send else "lockstep"


def _key_for(video: str | None, encoding: VideoOptions) -> bytes | None:
    """Nothing leaves the loopback interface, but other users of this machine could listen there."""
    return secrets.token_bytes(32) if video and private_input(video, encoding) else None


def _sender_config(args: argparse.Namespace) -> SenderConfig:
    flags = ("rate", "slots", "latency", "delay", "feedback", "true_loss")
    given = {name: value for name in flags if (value := getattr(args, name)) is not None}
    return SenderConfig(**given, trace_slots=args.dashboard is not None)


def _losses(args: argparse.Namespace) -> list[LossModel]:
    receivers = args.receivers or args.loss.listed_receivers or _RECEIVERS
    if receivers > MAX_LIVE_RECEIVERS:
        raise LayercastError(f"--loss lists {receivers} receivers; the limit is {MAX_LIVE_RECEIVERS}")
    return losses.loss_models(args, args.loss.spaced(receivers))


def _print_summary(report: DemoReport) -> None:
    print(as_text(receiver_table(report)))
    print(
        f"\nMean layers {report.mean_layers_pct:.1f}%, minimum {report.min_layers_pct:.1f}%. "
        f"{report.duration:.1f} s of video at {spell_rate(report.video_rate)} took "
        f"{report.wall_time:.1f} s at {spell_rate(report.sent_rate)}."
    )
    if report.video.steered:
        print(describe_chain(report))
    if report.video.svc:
        print(SVC_NOTE)
    print(f"The videos and report.json are in {printable(report.folder)}")
