"""`layercast simulate`."""

import argparse
from collections.abc import Callable
from itertools import product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from layercast.cli.flags import options
from layercast.cli.flags import video as video_flags
from layercast.cli.flags.sweeps import add_sweep_flags, run_sweep
from layercast_common.errors import LayercastError
from layercast_common.media.options import VideoOptions

if TYPE_CHECKING:
    from layercast.lab.simulator import Setting
    from layercast_sender.schedulers import SchedulerSpec

_T = TypeVar("_T")
_PAPER_RECEIVERS = 15
_RUNS = 2000
_MAX_POINTS = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A flag shown with ',...' takes a list. Every combination is run, on the same erasures."
    _add_scheduler_flags(parser)
    _add_setting_flags(parser)
    video_flags.add_video_flags(parser)
    add_sweep_flags(parser, str(_RUNS))
    parser.add_argument(
        "--checkpoint", type=Path, metavar="FILE", help="keep finished points here, and resume from them"
    )
    formats = parser.add_mutually_exclusive_group()
    options.add_json_flag(formats)
    formats.add_argument("--csv", action="store_true", help="print one CSV row a point")


def _add_scheduler_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("schedulers").add_argument
    add(
        "--scheduler",
        type=_list_of(str),
        default="ew-idnc",
        metavar="NAME,...",
        help="a built-in, package.module:Name, `ceiling` for the bound, or `all` (default: %(default)s)",
    )
    add(
        "--threshold",
        type=_list_of(options.fraction),
        default="0.95",
        metavar="P,...",
        help="the completion probability that lets a window grow (default: %(default)s)",
    )
    add(
        "--selection",
        type=_list_of(str),
        default="greedy",
        metavar="HOW,...",
        help="how ew-idnc and now-idnc pick their XOR: greedy or exact (default: %(default)s)",
    )
    add(
        "--fairness",
        type=_list_of(options.fraction),
        default=[None],
        metavar="F,...",
        help="from 0, the best mean, to 1, the best for the weakest receiver",
    )


def _add_setting_flags(parser: argparse.ArgumentParser) -> None:
    count, counts = options.whole_number(0), _list_of(options.whole_number(1))
    options.add_losses_flag(parser)
    add = parser.add_argument
    options.add_burst_flag(parser)
    add("--estimate-loss", action="store_true", help="give the scheduler estimates, not the true rates")
    add("--receivers", type=counts, metavar="N,...", help="default: 15, or one for each listed loss rate")
    add("--slots", type=counts, default="25", metavar="N,...", help="packets a GOP (default: %(default)s)")
    sizes = parser.add_mutually_exclusive_group().add_argument
    sizes(
        "--layers",
        type=_list_of(_number),
        default="8.35,3.11,3.29,3.43",
        metavar="SIZES",
        help="packets in each layer; a fraction rounds up with that probability (default: %(default)s)",
    )
    sizes("--video", metavar="INPUT", help="take the sizes from this video's GOPs, one after another")
    add(
        "--report-every",
        type=_list_of(count),
        default="1",
        metavar="N,...",
        help="slots between reports; 0 for none (default: %(default)s)",
    )
    add("--report-delay", type=count, default=0, metavar="N", help="slots that a report takes (default: 0)")
    add("--report-loss", type=options.fraction, default=0, metavar="P", help="share lost (default: 0)")


def run(args: argparse.Namespace) -> int:
    from layercast.lab.simulator import Point, formats

    lists = (args.scheduler, args.threshold, args.selection, args.fairness, args.slots, args.report_every)
    if prod(map(len, lists)) * len(args.receivers or [0]) > _MAX_POINTS:
        raise LayercastError(f"these lists make more than {_MAX_POINTS} points; shorten them")
    schedulers = _schedulers(args)
    points = [Point(setting, scheduler) for setting in _settings(args) for scheduler in schedulers]
    results = run_sweep(args, points, args.runs or _RUNS, args.checkpoint)
    if args.json:
        # The first point also stands at the top, so that a script for one point reads any output.
        options.print_json(results[0].summary.model_dump() | formats.as_json(results))
    else:
        print(formats.as_csv(results) if args.csv else formats.as_table(results), end="")
    return 0


def _schedulers(args: argparse.Namespace) -> list["SchedulerSpec | None"]:
    from layercast_sender.schedulers import NAMES, SchedulerSpec

    names = [each for name in args.scheduler for each in ((*NAMES, "ceiling") if name == "all" else (name,))]
    # A scheduler runs once for all values of a setting that it does not take.
    distinct: dict[str, SchedulerSpec | None] = {}
    for name, threshold, selection, fairness in product(names, args.threshold, args.selection, args.fairness):
        if name == "ceiling":
            distinct[name] = None
        else:
            spec = SchedulerSpec(name=name, threshold=threshold, selection=selection, fairness=fairness)
            distinct.setdefault(spec.label, spec)
    return list(distinct.values())


def _settings(args: argparse.Namespace) -> list["Setting"]:
    from layercast.lab.simulator import Setting

    loss: options.Losses = args.loss
    audiences = args.receivers or [loss.listed_receivers or _PAPER_RECEIVERS]
    layers = _layers(args)
    settings = [
        Setting(
            receivers=receivers,
            loss=tuple((rate, rate) for rate in loss.spaced(receivers))
            if loss.listed_receivers
            else ((loss.rates[0], loss.rates[-1]),),
            burst=args.burst or 1,
            layers=layers,
            slots=slots,
            report_every=report_every,
            report_delay=args.report_delay,
            report_loss=args.report_loss,
            estimate_loss=args.estimate_loss,
        )
        for receivers, slots, report_every in product(audiences, args.slots, args.report_every)
    ]
    return list(dict.fromkeys(settings))


def _layers(args: argparse.Namespace) -> tuple[tuple[float, ...], ...]:
    encoding = video_flags.video_options(args)
    if args.video is not None:
        from layercast.lab.simulator.video import layer_sizes

        return layer_sizes(args.video, encoding, args.runs or _RUNS)
    if encoding != VideoOptions():
        raise LayercastError("flags such as --bitrate say how to read a video; name one with --video")
    return (tuple(args.layers),)


def _list_of(convert: Callable[[str], _T]) -> Callable[[str], list[_T]]:
    return lambda text: [convert(part.strip()) for part in text.split(",")]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None
