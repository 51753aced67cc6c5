"""`layercast simulate`."""

import argparse
import logging
import re
import sys
from pathlib import Path
from typing import Any

from layercast.api.simulations import axes_of
from layercast.cli.flags import losses, options, schedulers
from layercast.cli.flags import video as video_flags
from layercast.cli.flags.sweeps import add_sweep_flags, add_vary_flag, sweeping, varied
from layercast.lab.analysis.columns import write_csv
from layercast.lab.folder import check_output
from layercast.lab.simulator.figures import TIMED
from layercast.lab.simulator.formats import UNFINISHED
from layercast.lab.simulator.simulation import SLOT_COLUMNS, figures_named
from layercast.lab.simulator.study import ENCODING, SETTINGS, Study
from layercast_common.errors import LayercastError
from layercast_sender.schedulers.parameters import Text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A flag shown with ',...' takes a list. Every combination is run, on the same erasures."
    group = parser.add_argument_group("schedulers")
    group.add_argument(
        "--scheduler",
        type=options.list_of(str),
        default="ew-idnc",
        metavar="NAME,...",
        help="a built-in, file.py:Name, package.module:Name, `optimal` for a tiny case, `ceiling` for the "
        "bound, or `all` (default: %(default)s)",
    )
    schedulers.add_scheduler_settings(group, lists=True)
    _add_setting_flags(parser)
    video_flags.add_video_flags(parser)
    add_sweep_flags(parser, "2000")
    add_vary_flag(parser, "loss=0.1,0.2,0.3")
    add = parser.add_argument
    add("--plot", type=Path, metavar="FILE", help="draw a .pdf, .svg or .png against the first --vary")
    add("--figure", metavar="KEY,...", help="what to draw, such as decoding_delay (default: the layers)")
    add("--cdf", action="store_true", help="draw distributions in place of means")
    add("--timing", action="store_true", help="measure the time that each decision takes")
    add("--per-slot", type=Path, metavar="FILE", help="write a CSV row for each run, slot and receiver")
    options.add_overwrite_flag(parser)
    add("--checkpoint", type=Path, metavar="FILE", help="keep finished points here, and resume from them")
    formats = parser.add_mutually_exclusive_group()
    options.add_json_flag(formats)
    formats.add_argument("--csv", action="store_true", help="print one CSV row a point")


def _add_setting_flags(parser: argparse.ArgumentParser) -> None:
    count, counts = options.whole_number(0), options.list_of(options.whole_number(1))
    losses.add_losses_flag(parser)
    add = parser.add_argument
    losses.add_burst_flag(parser)
    parser.set_defaults(loss=None)
    add("--shared-loss", type=options.fraction, metavar="P", help="a loss that strikes all in the same slot")
    add("--shared-burst", type=float, metavar="N", help="as --burst, for the shared loss")
    add("--trace", metavar="FILE", help="replay recorded losses, a link for each receiver")
    add("--estimate-loss", action="store_true", help="give the scheduler estimates, not the true rates")
    add(
        "--receivers",
        type=options.flag_type(_receivers),
        action="extend",
        metavar="N,...",
        help="default: 15, or one for each listed loss rate or link. Or a class, such as "
        "count=3,loss=0.4,burst=4,report-loss=0.1; may be repeated",
    )
    add("--slots", type=counts, default="25", metavar="N,...", help="packets a GOP (default: %(default)s)")
    sizes = parser.add_mutually_exclusive_group().add_argument
    sizes(
        "--layers",
        type=options.list_of(float),
        default="8.35,3.11,3.29,3.43",
        metavar="SIZES",
        help="packets in each layer; a fraction rounds up with that probability (default: %(default)s)",
    )
    add(
        "--layer-worth",
        type=options.list_of(float),
        metavar="SHARES",
        help="what schedulers take each layer to be worth (default: all the same, or as a stream of --video)",
    )
    sizes("--video", metavar="INPUT", help="take the sizes from this video's GOPs, one after another")
    add(
        "--report-every",
        type=options.list_of(count),
        default="1",
        metavar="N,...",
        help="slots between reports; 0 for none (default: %(default)s)",
    )
    add("--report-delay", type=count, default=0, metavar="N", help="slots that a report takes (default: 0)")
    add("--report-loss", type=options.fraction, default=0, metavar="P", help="share lost (default: 0)")


def run(args: argparse.Namespace) -> int:
    flags = {name: getattr(args, name) for name in SETTINGS if name not in ENCODING}
    settings = {name: value for name, value in flags.items() if value is not None}
    params = options.given_once((name.removeprefix("params."), Text(text)) for name, text in args.param)
    study = Study(args.scheduler, axes_of(settings, params), varied(args), video_flags.video_options(args))
    figures = figures_named(args.figure)
    if args.plot or args.per_slot or args.figure or args.cdf:
        _check_outputs(args, study.inputs)
    timing = args.timing or TIMED in figures
    with sweeping(args, study.total_runs) as how:
        simulation = study.run(timing=timing, per_slot=bool(args.per_slot), checkpoint=args.checkpoint, **how)
    try:
        if args.per_slot:
            with args.per_slot.open("w", encoding="utf-8", newline="") as file:
                write_csv(file, (dict(zip(SLOT_COLUMNS, row, strict=True)) for row in simulation.slot_rows()))
        if args.plot:
            simulation.plot(args.plot, figure=figures, cdf=args.cdf, overwrite=args.overwrite)
    finally:
        if args.json:
            options.print_json(simulation.model_dump(mode="json"))
        elif args.csv:
            write_csv(sys.stdout, simulation.rows)
        else:
            print(simulation, end="")
    if (args.json or args.csv) and any(point.completion_slots is None for point in simulation.points):
        logging.getLogger("layercast").info("%s", UNFINISHED.replace("\n", " "))
    return 0


def _check_outputs(args: argparse.Namespace, inputs: list[Path]) -> None:
    from layercast.lab.plots import check_target

    if (args.figure or args.cdf) and not args.plot:
        raise LayercastError("--figure and --cdf say what to draw; name the file with --plot")
    if args.per_slot:
        check_output(args.per_slot, inputs, overwrite=args.overwrite)
    if args.plot:
        check_target(args.plot, [args.checkpoint, args.per_slot, *inputs], overwrite=args.overwrite)


def _receivers(text: str) -> list[Any]:
    """Numbers, or one class. All that follows a trace's `#` belongs to the trace."""
    if "=" not in text:
        return options.list_of(options.whole_number(1))(text)
    keys, mark, query = text.partition("#")
    *pairs, last = re.split(r",(?=[^,]*=)", keys)
    return [options.given_once(map(options.assignment, [*pairs, last + mark + query]))]
