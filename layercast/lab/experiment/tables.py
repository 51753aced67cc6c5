"""An experiment's results: each run, the means over seeds, and the differences between schedulers."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, Literal

from pydantic import Field

from layercast.lab.analysis.columns import as_text, word
from layercast.lab.analysis.results import SenderFacts
from layercast.lab.analysis.tables import COLUMNS, SVC_NOTE
from layercast.lab.experiment.run import Mode, SchedulerResult
from layercast.lab.runner.video.prepared import VideoFacts
from layercast.lab.statistics import Estimate, difference, estimate
from layercast_common.frozen import Frozen

Row = dict[str, Any]
Runs = dict[str, list[SchedulerResult]]
"""Of one setting: for each scheduler's label, its run with each seed."""

COMPARED = (
    "source_psnr_db",
    "source_ssim",
    "mean_layers_pct",
    "min_layers_pct",
    "frozen_pct",
    "delay",
    "sent_rate",
)
_SUMMARISED = (*COMPARED, "psnr_db", "pictures_pct", "late_pct", "freezes", "loss", "video_rate")


class ExperimentResults(Frozen):
    """What `results.json` holds. `video` and `sender` are those of the first setting."""

    format: Literal["layercast-experiment"] = "layercast-experiment"
    version: Literal[1] = 1
    layercast: str
    title: str
    mode: Mode
    seed: int
    runs: int = 1
    """How many seeds, counted from `seed`."""
    command: str
    scenario: str
    """The file's text."""
    video: VideoFacts
    sender: SenderFacts
    traces: tuple[str, ...] = ()
    """What was read from each."""
    summary: list[Row] = Field(default_factory=list)
    """A row for each setting and scheduler: each figure's mean over the seeds, and its `_ci95`."""
    differences: list[Row] = Field(default_factory=list)
    """The same for `scheduler` less `against`, seed by seed."""
    schedulers: list[SchedulerResult]
    """One for each setting, seed and scheduler, in that order."""

    @property
    def rows(self) -> list[Row]:
        """What `receivers.csv` holds, for `pandas.DataFrame`."""
        return [
            {"scheduler": run.label, **run.setting, "seed": self.seed if run.seed is None else run.seed}
            | {"receiver": receiver.name, **receiver.model_dump(exclude={"name"})}
            for run in self.schedulers
            for receiver in run.receivers
        ]

    def tables(self) -> list[list[list[str]]]:
        """The summary as text and, if they have intervals, the differences."""
        summary, differences = compare(self.schedulers)
        keys = [*COMPARED, *["late_pct"] * any(run.late_pct for run in self.schedulers)]

        def table(rows: list[Row]) -> list[list[str]]:
            def name(row: Row) -> str:
                return " - ".join(row[key] for key in ("scheduler", "against") if key in row)

            def cell(row: Row, key: str) -> str:
                is_known = row[key] is not None or self.runs == 1
                return COLUMNS[key].text(row[key], row[f"{key}_ci95"]) if is_known else "-"

            varied = list(self.schedulers[0].setting)
            return [
                ["scheduler", *varied, *(COLUMNS[key].title for key in keys)],
                *(
                    [name(row), *(word(row[key]) for key in varied), *(cell(row, key) for key in keys)]
                    for row in rows
                ),
            ]

        return [table(summary), table(differences)] if self.runs > 1 and differences else [table(summary)]

    def __str__(self) -> str:
        intervals = f"Means over {self.runs} seeds, with 95% confidence intervals."
        notes = [*[intervals] * (self.runs > 1), *self.traces, *[SVC_NOTE] * self.video.svc]
        return "\n\n".join(filter(None, [*map(as_text, self.tables()), "\n".join(notes)]))

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        """How a notebook shows it."""
        printer.text(str(self))


def by_setting(results: Sequence[SchedulerResult]) -> list[tuple[Row, Runs]]:
    groups: dict[tuple[tuple[str, Any], ...], Runs] = {}
    for result in results:
        groups.setdefault(tuple(result.setting.items()), {}).setdefault(result.label, []).append(result)
    return [(dict(setting), runs) for setting, runs in groups.items()]


def mean_of(key: str, runs: Sequence[Any], less: Sequence[Any] = ()) -> Estimate | None:
    """None if a run lacks the figure, as the PSNR of identical pictures does."""
    values, others = ([getattr(run, key) for run in each] for each in (runs, less))
    return None if None in values + others else difference(values, others) if others else estimate(values)


def compare(results: Sequence[SchedulerResult]) -> tuple[list[Row], list[Row]]:
    """The summary and the differences."""

    def figures(runs: list[SchedulerResult], less: Sequence[SchedulerResult] = ()) -> Row:
        return {
            name: value and round(value, 5)
            for key in _SUMMARISED
            for name, value in zip(
                (key, f"{key}_ci95"), mean_of(key, runs, less) or (None, None), strict=True
            )
        }

    summary, differences = [], []
    for setting, runs in by_setting(results):
        summary += [{"scheduler": label, **setting, **figures(own)} for label, own in runs.items()]
        differences += [
            {"scheduler": one, "against": other, **setting, **figures(runs[one], runs[other])}
            for one, other in combinations(runs, 2)
        ]
    return summary, differences
