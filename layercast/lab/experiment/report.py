"""From a scenario to its folder of results."""

import contextlib
import io
import logging
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from layercast.lab.analysis.columns import write_csv
from layercast.lab.analysis.results import SenderFacts, decibels
from layercast.lab.experiment import SHIPPED
from layercast.lab.experiment.load import load_settings
from layercast.lab.experiment.run import Findings, Mode, Setting, Surroundings
from layercast.lab.experiment.scenario import Contender
from layercast.lab.experiment.tables import ExperimentResults, compare
from layercast.lab.folder import as_unicode, check_output, result_folder
from layercast.lab.runner.live import LoopRunner
from layercast.lab.workers import compute
from layercast.progress import Progress
from layercast_common.errors import LayercastError
from layercast_common.files import create

PAGE = "report.html"
MAX_TRIALS = 10_000

_TABLES = ("receivers.csv", "gops.csv", "summary.csv", "differences.csv")
_OUTPUTS = (PAGE, "results.json", "summary.pdf", "timeline.pdf", *_TABLES)


@dataclass(frozen=True, slots=True)
class Experiment:
    """`seed`, `runs`, `vary` and `schedulers` replace the scenario's."""

    scenario: str
    mode: Mode
    seed: int | None = None
    runs: int | None = None
    vary: Mapping[str, list[Any]] = field(default_factory=dict)
    schedulers: Sequence[Contender] | None = None
    workers: int = 1
    cluster: str | None = None
    packet_log: Path | None = None
    overwrite: bool = False

    def run(
        self, out: Path | None, progress: Progress, run_loop: LoopRunner, *, write: bool = True
    ) -> tuple[ExperimentResults, Path]:
        """The results and their folder. Without `write`, the folder only holds the video meanwhile."""
        files = load_settings(self.scenario, self.schedulers, self.vary)
        first = files[0].scenario.seed if self.seed is None else self.seed
        seeds = range(first, first + (self.runs or files[0].scenario.runs))
        if (count := len(seeds) * len(files)) > MAX_TRIALS:
            raise LayercastError(f"runs times settings is above {MAX_TRIALS:,}; lower either")
        if self.cluster and (self.mode == "live" or self.packet_log):
            raise LayercastError("--live and --packet-log work on this machine alone; drop them or --cluster")
        settings = [Setting(file, self.mode, count) for file in files]
        inputs = [path for setting in settings for path in setting.inputs]
        with (
            result_folder(out, files[0].path.stem, _OUTPUTS, inputs, overwrite=self.overwrite) as folder,
            self._open_log([*inputs, *(folder.path / name for name in _OUTPUTS)]) as log,
        ):
            for trace in _traces(settings):
                logging.getLogger("layercast").info("%s", trace)
            around = Surroundings(folder.staging, progress, run_loop if self.mode == "live" else None, log)
            found = self._compute([(setting, seed) for setting in settings for seed in seeds], around)
            results = self._results(settings, seeds, found)
            if write:
                progress.begin("writing the report")
                _write(results, settings[0], found, folder.staging)
        return results, folder.path

    def _open_log(self, in_use: list[Path]) -> contextlib.AbstractContextManager[Any]:
        if self.packet_log is None:
            return contextlib.nullcontext()
        check_output(self.packet_log, in_use, overwrite=self.overwrite)
        return io.BufferedWriter(create(self.packet_log, overwrite=self.overwrite))

    def _compute(self, trials: list[tuple[Setting, int]], around: Surroundings) -> list[Findings]:
        workers = 1 if around.run_loop or around.packet_log else min(self.workers, len(trials))
        if workers == 1 and not self.cluster:
            return [setting.run(seed, around) for setting, seed in trials]
        around.progress.begin("runs", len(trials))
        lent, found = Surroundings(None if self.cluster else around.folder), []
        tasks = (partial(setting.run, seed, lent) for setting, seed in trials)
        with contextlib.closing(compute(tasks, workers, self.cluster)) as computed:
            for findings in computed:
                found.append(findings)
                around.progress.advance()
        return found

    def _results(self, settings: list[Setting], seeds: range, found: list[Findings]) -> ExperimentResults:
        file, runs = settings[0].file, [result for each in found for result in each.results]
        summary, differences = compare(runs)
        return ExperimentResults(
            layercast=version("layercast"),
            title=file.scenario.title or as_unicode(file.path.stem),
            mode=self.mode,
            seed=seeds[0],
            runs=len(seeds),
            command=self._command(Path(as_unicode(file.path)), seeds),
            scenario=file.text,
            video=found[0].video,
            traces=_traces(settings),
            sender=SenderFacts(**dict(file.scenario.sender_config())),
            summary=summary,
            differences=differences,
            schedulers=runs,
        )

    def _command(self, path: Path, seeds: range) -> str:
        """What repeats it. No command can, where a program gave the schedulers."""
        name = (
            path.stem if path.parent == SHIPPED else f"./{path}" if str(path).startswith("-") else str(path)
        )
        if self.schedulers is not None:
            titles, live = ", ".join(contender.title for contender in self.schedulers), self.mode == "live"
            repeats = f"seed={seeds[0]}, runs={len(seeds)}, vary={dict(self.vary)}"
            return f"layercast.experiment({name!r}, schedulers=[{titles}], {live=}, {repeats})"
        flags = [f"--{self.mode}", f"--seed={seeds[0]}", f"--runs={len(seeds)}"]
        flags += [f"--vary={key}={','.join(map(str, values))}" for key, values in self.vary.items()]
        return shlex.join(["layercast", "experiment", name, *flags])


def _traces(settings: list[Setting]) -> tuple[str, ...]:
    return tuple({trace.summary: None for each in settings for trace in each.timeline.traces.values()})


def check_results(results: ExperimentResults) -> None:
    for each in results.schedulers:
        if each.failures:
            raise LayercastError(f"under {each.label}, {each.failures[0].name}: {each.failures[0].check}")


def _write(results: ExperimentResults, first: Setting, found: list[Findings], folder: Path) -> None:
    from layercast.lab.experiment.page.layout import write_page

    write_page(results, first.file.scenario, found[0], folder / PAGE)
    (folder / "results.json").write_text(results.model_dump_json(indent=2) + "\n", encoding="utf-8")
    tables = results.rows, _gop_rows(found), results.summary, results.differences
    for name, rows in zip(_TABLES, tables, strict=True):
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            write_csv(file, rows)


def _gop_rows(found: list[Findings]) -> Iterator[dict[str, Any]]:
    for result, run in (pair for each in found for pair in zip(each.results, each.measures, strict=True)):
        viewers = run.viewers
        for row, gop in zip(*run.present.nonzero(), strict=True):
            at, packets, pictures = (row, gop), run.packets[row, gop], viewers.sent[gop]
            yield {
                "scheduler": result.label,
                **result.setting,
                "seed": result.seed,
                "receiver": result.receivers[row].name,
                "gop": gop,
                "time": round(run.starts[gop], 3),
                "packets": packets,
                "loss": round(run.lost[at] / packets, 4) if packets else None,
                "layers": int(run.layers[at]),
                "pictures": viewers.shown[at],
                "picture": run.picture[at],
                "source_psnr_db": decibels(viewers.source_error[at], pictures),
                "source_ssim": round(1 - float(viewers.dissimilarity[at]) / pictures, 4)
                if pictures
                else None,
                "psnr_db": decibels(viewers.squared_error[at], pictures),
                "delay": None if run.picture[at] == "none" else round(viewers.delays[at], 4),
                "sent_bytes": run.sent_bytes[gop],
            }
