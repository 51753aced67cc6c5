"""`layercast experiment`."""

import argparse
from pathlib import Path

from layercast.cli import loop
from layercast.cli.console import printable
from layercast.cli.flags import options, sweeps
from layercast.cli.progress import Display
from layercast.lab.experiment import shipped_names
from layercast.lab.experiment.report import PAGE, Experiment, check_results
from layercast.lab.workers import core_count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help=f"a TOML file, or one of {', '.join(shipped_names())}")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode(
        "--virtual", action="store_true", help="run on a virtual clock, quickly and repeatably (the default)"
    )
    mode("--live", action="store_true", help="run in real time, on the loopback interface")
    add("--out", type=Path, metavar="DIR", help="where the report goes (default: a new folder in ./out)")
    options.add_overwrite_flag(parser)
    options.add_json_flag(parser)
    options.add_packet_log_flag(parser)
    runs = parser.add_argument_group("runs, in place of the scenario's")
    runs.add_argument("--seed", type=options.whole_number(0), metavar="N", help="the first seed")
    runs.add_argument("--runs", type=options.whole_number(1), metavar="N", help="how many seeds")
    sweeps.add_vary_flag(runs, "rate=600k,1M")
    sweeps.add_worker_flags(runs)


def run(args: argparse.Namespace) -> int:
    experiment = Experiment(
        args.scenario,
        "live" if args.live else "virtual",
        seed=args.seed,
        runs=args.runs,
        vary=sweeps.varied(args),
        workers=args.workers or core_count(),
        cluster=args.cluster,
        packet_log=args.packet_log and Path(args.packet_log),
        overwrite=args.overwrite,
    )
    with Display("step") as progress:
        results, folder = experiment.run(args.out, progress, loop.run)
    if args.json:
        options.print_json(results.model_dump(mode="json"))
    else:
        print(f"{results}\n\nThe report is {printable(str(folder / PAGE))}")
    check_results(results)
    return 0
