"""Many runs of many points. A run depends only on its seed and number, never on who computes it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from layercast.lab.simulator.checkpoint import Checkpoint, key_of
from layercast.lab.simulator.figures import FIGURES, TIMED, Tally
from layercast.lab.simulator.results import Point, Result, SimulatedPoint
from layercast.lab.simulator.run import ceiling, run_gop
from layercast.lab.simulator.setting import Setting
from layercast.lab.workers import compute
from layercast_common.errors import LayercastError
from layercast_sender.schedulers import SchedulerSpec

_BATCH_WORK = 20_000
"""Slots times receivers in one batch. It does not depend on the workers, as a plug-in may keep state."""
_MAX_BATCH_RUNS = 50
_SIDE_BY_SIDE = 6
"""Points of one setting that share a batch, and with it the cost of drawing the erasures."""


def sweep(
    points: Sequence[Point],
    *,
    runs: int,
    seed: int,
    timing: bool = False,
    per_slot: bool = False,
    workers: int = 1,
    cluster: str | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[int], object] = lambda runs: None,
) -> list[Result]:
    """A result for each point. `progress` is told each number of runs that has just been finished."""
    specs = [point.scheduler and point.scheduler.pinned() for point in points]
    for spec in filter(None, specs):
        spec.build()  # A bad parameter must not wait for its turn.
    if checkpoint and per_slot:
        raise LayercastError("a checkpoint keeps no table of slots; ask for one or the other")
    figures = [figure for figure in FIGURES if timing or figure != TIMED]
    store = Checkpoint(checkpoint) if checkpoint else None
    keys = [
        store and key_of(p.setting, spec, runs, seed, timing) for p, spec in zip(points, specs, strict=True)
    ]
    results = {}
    for position, key in enumerate(keys):
        if store and key in store.finished:
            summary, by_run = store.finished[key]
            results[position] = Result(SimulatedPoint.of(points[position], runs, seed, summary), by_run)
    progress(len(results) * runs)
    groups = list(_groups({n: point.setting for n, point in enumerate(points) if n not in results}))
    batches = (
        partial(_run_batch, setting, [specs[n] for n in group], some, seed, figures, per_slot)
        for setting, group in groups
        for some in _batches(setting, runs)
    )
    # One batch is not worth starting workers for, but an object must be copied however few there are.
    is_little = sum(len(_batches(setting, runs)) for setting, _ in groups[:2]) < 2
    if is_little and not any(spec and spec.is_object for spec in specs):
        workers = min(workers, 1)
    with closing(compute(batches, workers, cluster)) as computed:
        for setting, group in groups:
            tallies = [Tally() for _ in group]
            for some in _batches(setting, runs):
                for tally, part in zip(tallies, next(computed), strict=True):
                    tally.extend(part)
                progress(len(some) * len(group))
            for position, tally in zip(group, tallies, strict=True):
                summary = tally.summary(setting.layer_count)
                point = SimulatedPoint.of(points[position], runs, seed, summary)
                results[position] = Result(point, tally.by_run, tuple(tally.outcomes))
                if store and (key := keys[position]):
                    store.save(key, point.label, summary, tally.by_run)
    return [results[position] for position in range(len(points))]


def _groups(settings: dict[int, Setting]) -> Iterator[tuple[Setting, list[int]]]:
    """The positions of the points that run side by side."""
    by_setting: dict[Setting, list[int]] = {}
    for position, setting in settings.items():
        by_setting.setdefault(setting, []).append(position)
    for setting, alike in by_setting.items():
        for first in range(0, len(alike), _SIDE_BY_SIDE):
            yield setting, alike[first : first + _SIDE_BY_SIDE]


def _batches(setting: Setting, runs: int) -> list[range]:
    size = max(1, min(_MAX_BATCH_RUNS, _BATCH_WORK // (setting.slots * setting.receivers)))
    return [range(start, min(start + size, runs)) for start in range(0, runs, size)]


def _run_batch(
    setting: Setting,
    specs: list[SchedulerSpec | None],
    runs: range,
    seed: int,
    figures: list[str],
    per_slot: bool,
) -> list[Tally]:
    schedulers, tallies = [spec.build() if spec else None for spec in specs], [Tally() for _ in specs]
    for run in runs:
        draw = setting.draw(seed, run)
        for scheduler, tally in zip(schedulers, tallies, strict=True):
            outcome = ceiling(setting, draw) if scheduler is None else run_gop(setting, draw, scheduler)
            tally.count(outcome, figures)
            if per_slot:
                tally.outcomes.append(outcome)
    return tallies
