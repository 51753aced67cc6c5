"""Many runs of many points. A run depends only on its seed and number, never on who computes it."""

import hashlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from layercast.lab.simulator.checkpoint import Checkpoint
from layercast.lab.simulator.run import ceiling, run_gop
from layercast.lab.simulator.setting import Setting
from layercast.lab.simulator.tally import Summary, Tally
from layercast.lab.simulator.workers import compute
from layercast_common.coding.elimination import Elimination
from layercast_common.errors import LayercastError
from layercast_common.loss import Erasures
from layercast_sender import schedulers
from layercast_sender.schedulers import NAMES, SchedulerSpec
from layercast_sender.schedulers.view import GopView

_BATCH_WORK = 20_000
"""Slots times receivers in one batch. It does not depend on the workers, as a plug-in may keep state."""
_MAX_BATCH_RUNS = 50
_SIDE_BY_SIDE = 6
"""Points of one setting that share a batch, and with it the cost of drawing the erasures."""


@dataclass(frozen=True, slots=True)
class Point:
    setting: Setting
    scheduler: SchedulerSpec | None
    """None stands for the ceiling."""

    @property
    def name(self) -> str:
        return self.scheduler.name if self.scheduler else "ceiling"

    @property
    def label(self) -> str:
        return self.scheduler.label if self.scheduler else self.name


@dataclass(frozen=True, slots=True)
class Result:
    point: Point
    runs: int
    seed: int
    summary: Summary


@dataclass(frozen=True, slots=True)
class _Batch:
    points: tuple[Point, ...]
    seed: int
    runs: range


def sweep(
    points: Sequence[Point],
    *,
    runs: int,
    seed: int,
    workers: int = 1,
    cluster: str | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[int], object] = lambda runs: None,
) -> list[Result]:
    """A result for each point. `progress` is told each number of runs that has just been finished."""
    if runs < 1 or workers < 1:
        raise LayercastError(f"{'runs' if runs < 1 else 'workers'} must be at least 1")
    keys = {point: _key(point, runs, seed) for point in points}
    store = Checkpoint(checkpoint) if checkpoint else None
    finished = store.finished if store else {}
    tallies = {point: Tally.empty(point.setting) for point, key in keys.items() if key not in finished}
    progress((len(points) - len(tallies)) * runs)
    batch_count = sum(-(-runs // _batch_runs(group[0].setting)) for group in _groups(list(tallies)))
    batches = _batches(list(tallies), runs, seed)
    with closing(compute(_run_batch, batches, max(1, min(workers, batch_count)), cluster)) as results:
        for batch, parts in results:
            for point, part in zip(batch.points, parts, strict=True):
                tallies[point].merge(part)
                if tallies[point].runs == runs:
                    finished[keys[point]] = summary = tallies[point].summary()
                    if store:
                        store.save(keys[point], point.label, summary)
            progress(len(batch.runs) * len(batch.points))
    return [Result(point, runs, seed, finished[keys[point]]) for point in points]


def _groups(points: list[Point]) -> Iterator[tuple[Point, ...]]:
    by_setting: dict[Setting, list[Point]] = {}
    for point in points:
        by_setting.setdefault(point.setting, []).append(point)
    for alike in by_setting.values():
        for start in range(0, len(alike), _SIDE_BY_SIDE):
            yield tuple(alike[start : start + _SIDE_BY_SIDE])


def _batch_runs(setting: Setting) -> int:
    return max(1, min(_MAX_BATCH_RUNS, _BATCH_WORK // (setting.slots * setting.receivers)))


def _batches(points: list[Point], runs: int, seed: int) -> Iterator[_Batch]:
    for group in _groups(points):
        size = _batch_runs(group[0].setting)
        for start in range(0, runs, size):
            yield _Batch(group, seed, range(start, min(start + size, runs)))


def _run_batch(batch: _Batch) -> list[Tally]:
    setting = batch.points[0].setting
    built = [point.scheduler.build() if point.scheduler else None for point in batch.points]
    tallies = [Tally.empty(setting) for _ in built]
    for run in batch.runs:
        draw = setting.draw(batch.seed, run)
        for scheduler, tally in zip(built, tallies, strict=True):
            tally.count(ceiling(setting, draw) if scheduler is None else run_gop(setting, draw, scheduler))
    return tallies


def _key(point: Point, runs: int, seed: int) -> str:
    """Names all that a result depends on, the scheduler's source included: an edit must run again."""
    shared = [Path(__file__).parent, Path(schedulers.__file__).parent]
    shared += [Path(inspect.getfile(part)) for part in (GopView, Elimination, Erasures)]
    sources = [_digest(path) for path in shared]
    if spec := point.scheduler:
        file = getattr(inspect.getmodule(type(spec.build())), "__file__", None)
        if file:
            sources.append(
                _digest(Path(file).parent) if spec.name in NAMES else _digest.__wrapped__(Path(file))
            )
    identity = (point.setting.model_dump_json(), point.label, runs, seed, sources)
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:32]


@cache
def _digest(path: Path) -> str:
    """Subfolders are left out, so that work on one scheduler keeps the others' points."""
    files = sorted(path.glob("*.py")) if path.is_dir() else [path] if path.is_file() else []
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
