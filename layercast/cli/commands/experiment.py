"""`layercast experiment`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from layercast.cli.console import printable
from layercast.cli.flags import options
from layercast.lab.experiment import shipped_names
from layercast_common.errors import LayercastError

if TYPE_CHECKING:
    from layercast.lab.experiment.run import Findings
    from layercast.lab.experiment.tables import ExperimentResults

_OUTPUTS = _PAGE, _JSON, _RECEIVERS, _GOPS = "report.html", "results.json", "receivers.csv", "gops.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help=f"a TOML file, or one of {', '.join(shipped_names())}")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode(
        "--virtual", action="store_true", help="run on a virtual clock, quickly and repeatably (the default)"
    )
    mode("--live", action="store_true", help="run in real time, with a process for each receiver")
    add("--seed", type=options.whole_number(0), metavar="N", help="replace the scenario's seed")
    add("--out", type=Path, metavar="DIR", help="where the report goes (default: a new folder in ./out)")
    options.add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    from layercast.cli import loop
    from layercast.cli.progress import Display
    from layercast.lab.analysis.columns import as_text
    from layercast.lab.analysis.tables import scheduler_table
    from layercast.lab.experiment.load import load_scenario
    from layercast.lab.experiment.run import Experiment
    from layercast.lab.folder import result_folder
    from layercast.lab.runner.prepared import prepare

    file = load_scenario(args.scenario)
    experiment = Experiment(file, "live" if args.live else "virtual", args.seed)
    scenario = file.scenario
    with (
        result_folder(args.out, file.path.stem, _OUTPUTS, experiment.inputs) as folder,
        Display("GOP") as progress,
        prepare(experiment.video, scenario.encoding(), scenario.duration, folder.staging, progress) as video,
    ):
        findings = experiment.run(video, progress, loop.run)
        progress.begin("writing the report")
        results = _write(findings, folder.staging)
    if args.json:
        options.print_json(results.model_dump(mode="json"))
    else:
        print(as_text(scheduler_table([(run.label, run) for run in results.schedulers])))
        print(f"\nThe report is {printable(str(folder.path / _PAGE))}")
    for each in results.schedulers:
        if each.failures:
            raise LayercastError(f"under {each.label}, {each.failures[0].name}: {each.failures[0].check}")
    return 0


def _write(findings: "Findings", folder: Path) -> "ExperimentResults":
    from layercast.lab.experiment import tables
    from layercast.lab.experiment.page import render_page

    results = tables.results_of(findings)
    page = render_page(results, findings.file.scenario.description, findings.runs)
    (folder / _PAGE).write_text(page, encoding="utf-8")
    (folder / _JSON).write_text(results.model_dump_json(indent=2) + "\n", encoding="utf-8")
    tables.write_receivers_csv(folder / _RECEIVERS, results)
    tables.write_gops_csv(folder / _GOPS, findings)
    return results
