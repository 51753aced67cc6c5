"""`layercast reproduce`."""

import argparse
import json
import logging
from pathlib import Path

from layercast.cli.flags import options, schedulers
from layercast.cli.flags.sweeps import add_sweep_flags, sweeping
from layercast.lab.analysis.columns import write_csv
from layercast.lab.folder import result_folder
from layercast.lab.reproduce import points
from layercast.lab.reproduce.figures import write_figures
from layercast.lab.simulator import Simulation, formats, sweep
from layercast_common.errors import LayercastError

_RUNS, _QUICK_RUNS = 1000, 50
_CHECKPOINT = "checkpoint.jsonl"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        default=Path("out/reproduce"),
        metavar="DIR",
        help="where the plots and data go; an interrupted run resumes from it (default: %(default)s)",
    )
    add("--quick", action="store_true", help=f"a rough look, with {_QUICK_RUNS} runs a point")
    add(
        "--scheduler",
        action="append",
        default=[],
        metavar="FILE.py:NAME",
        help="draw your own scheduler in as well; may be repeated",
    )
    schedulers.add_param_flag(parser)
    add_sweep_flags(parser, str(_RUNS))
    options.add_overwrite_flag(parser)
    options.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    if args.quick and args.runs:
        raise LayercastError("--quick sets the number of runs; give it or --runs, not both")
    planned = points.of_every_figure(schedulers.scheduler_specs(args, args.scheduler))
    images = [f"{name}.{kind}" for name in points.FIGURES for kind in points.IMAGE_FORMATS]
    outputs = [*images, "results.json", "results.csv"]
    with result_folder(args.out, "reproduce", outputs, [], overwrite=args.overwrite) as folder:
        runs = args.runs or (_QUICK_RUNS if args.quick else _RUNS)
        with sweeping(args, len(planned) * runs) as how:
            results = sweep(planned, runs=runs, seed=args.seed, checkpoint=folder.path / _CHECKPOINT, **how)
        simulation = Simulation.of(results)
        data = simulation.model_dump(mode="json", include={"format", "version", "points"})
        (folder.staging / "results.json").write_text(json.dumps(data, indent=2) + "\n")
        with (folder.staging / "results.csv").open("w", encoding="utf-8", newline="") as file:
            write_csv(file, simulation.rows)
        write_figures(simulation.points, folder.staging)
    if args.json:
        options.print_json(data)
    else:
        print(f"The paper's setting: {points.PAPER.receivers} receivers and {points.PAPER.slots} slots.\n")
        print(formats.as_table([each for each in simulation.points if each.setting == points.PAPER]), end="")
    logging.getLogger("layercast").info("the plots and their data are in %s", folder.path)
    return 0
