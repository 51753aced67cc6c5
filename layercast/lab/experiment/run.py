"""Runs a scenario once for each of its schedulers, on the same erasures."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from layercast.lab.analysis.results import Measures
from layercast.lab.analysis.review import review_runs
from layercast.lab.experiment.load import ScenarioFile
from layercast.lab.experiment.timeline import Timeline
from layercast.lab.runner import MAX_PROCESSES
from layercast.lab.runner.live import LiveRun, LoopRunner
from layercast.lab.runner.plan import Plan
from layercast.lab.runner.prepared import PreparedVideo
from layercast.lab.runner.progress import Progress
from layercast.lab.runner.virtual import VirtualRun

Mode = Literal["live", "virtual"]

MAX_RECEIVER_GOPS = 2_000_000


@dataclass(frozen=True, slots=True)
class Findings:
    file: ScenarioFile
    mode: Mode
    seed: int
    prepared: PreparedVideo
    plans: dict[str, Plan]
    runs: dict[str, Measures]
    """Both by the scheduler's title."""
    traces: list[str]
    """What was read from each."""


class Experiment:
    """Everything that can be refused without the video is refused on creation."""

    def __init__(self, file: ScenarioFile, mode: Mode, seed: int | None = None) -> None:
        self._file, self._scenario, self._mode = file, file.scenario, mode
        self._seed = self._scenario.seed if seed is None else seed
        self._timeline = Timeline(file)
        self._audience = sum(group.count for group in self._scenario.receivers)
        if mode == "live" and self._audience > MAX_PROCESSES:
            raise file.blame(("receivers",), f"a live run takes {MAX_PROCESSES} at most; leave out --live")
        if mode == "live" and (places := self._scenario.virtual_only()):
            raise file.blame(places[0], "only the virtual network can do this; leave out --live, or this key")
        self.video = None
        if self._scenario.video is not None:
            self.video = file.path.parent / Path(self._scenario.video).expanduser()
            if not self.video.is_file():
                raise file.blame(
                    ("video",), f"there is no file {self.video}; give its path from the scenario"
                )

    @property
    def inputs(self) -> list[Path]:
        return [self._file.path, *self._timeline.trace_files, *filter(None, [self.video])]

    def run(self, prepared: PreparedVideo, progress: Progress, run_loop: LoopRunner) -> Findings:
        plans = self._plans(prepared)
        traces = [trace.summary for trace in self._timeline.traces.values()]
        for summary in traces:
            logging.getLogger("layercast").info("%s", summary)
        records = []
        for title, plan in plans.items():
            observer = progress.follow(title, plan)
            if self._mode == "live":
                live = LiveRun(prepared, plan)
                live.observe(observer)
                records.append(run_loop(live.stream()))
            else:
                records.append(VirtualRun(prepared, plan, [observer]).stream())
        runs = dict(zip(plans, review_runs(prepared, records, progress), strict=True))
        return Findings(self._file, self._mode, self._seed, prepared, plans, runs, traces)

    def _plans(self, prepared: PreparedVideo) -> dict[str, Plan]:
        gops = prepared.gops_in(self._scenario.duration)
        if gops * self._audience * len(self._scenario.schedulers) > MAX_RECEIVER_GOPS:
            problem = f"GOPs times receivers times schedulers is above {MAX_RECEIVER_GOPS:,}; shorten the run"
            raise self._file.blame(("duration",), problem)
        *starts, end = map(prepared.start_of, range(gops + 1))
        receivers = self._timeline.receivers(starts, end)
        bottlenecks = self._timeline.bottlenecks(starts)
        return {
            contender.title: Plan(
                sender=self._scenario.link.sender_config(),
                scheduler=contender.spec(),
                receivers=receivers,
                seed=self._seed,
                gops=gops,
                link=self._scenario.link.model(),
                bottlenecks=bottlenecks,
            )
            for contender in self._scenario.schedulers
        }
