"""Runs heats side by side, each on a LAN of its own, and keeps every finished one."""

import argparse
import hashlib
import json
import signal
import sys
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from statistics import median

from benchmarks.race.clip import FOREMAN, load_clip
from benchmarks.race.course import COURSES, Course, build
from benchmarks.race.heat import Figures, Heat, run_heat
from benchmarks.race.judge import Judge
from benchmarks.race.processes import FORK
from testkit import namespaces

_USUAL_RECEIVERS = 8
_WORST_STALL, _ATTEMPTS = 0.03, 3
"""A run is repeated if the machine stalled for longer, whatever its figures."""


def add_flags(parser: argparse.ArgumentParser, runs: int) -> None:
    parser.add_argument("--runs", type=int, default=runs, help="each figure is their median (%(default)s)")
    parser.add_argument("--seconds", type=float, default=20, help="of video in a run (%(default)s)")
    parser.add_argument("--clip", type=Path, default=FOREMAN, help="a video of 30 pictures a second")
    parser.add_argument("--jobs", type=int, default=4, help="runs of 8 receivers at once (%(default)s)")
    parser.add_argument("--out", type=Path, default=Path("out/race"), help="for runs and plots (%(default)s)")
    parser.add_argument("--fresh", action="store_true", help="run again what --out already holds")


class Steward:
    def __init__(self, flags: argparse.Namespace) -> None:
        if not namespaces.available():
            raise SystemExit("network namespaces need root, iproute2 and nftables")
        self._flags = flags
        self._renewed: set[Path] = set()
        (flags.out / "runs").mkdir(parents=True, exist_ok=True)
        # Apart, because FFmpeg's threads do not survive a fork: a child that freed their owner would hang.
        with ProcessPoolExecutor(1, FORK) as pool:
            self.clip = pool.submit(load_clip, flags.clip, flags.seconds, flags.out).result()
        self.judge = Judge(self.clip)

    def medians(self, heats: list[Heat], runs: Iterable[int] | None = None) -> list[Figures]:
        """For each heat, the median of each figure over its runs. Damage is the most of any run."""
        numbers = list(runs or range(1, self._flags.runs + 1))
        self._run([replace(heat, run=run) for run in numbers for heat in heats])
        return [
            _combine(
                [json.loads(self._path(replace(heat, run=run)).read_text())["figures"] for run in numbers]
            )
            for heat in heats
        ]

    def _run(self, heats: list[Heat]) -> None:
        due = {
            path: heat
            for heat in heats
            if not (path := self._path(heat)).exists() or (self._flags.fresh and path not in self._renewed)
        }
        self._renewed.update(due)
        for course in COURSES.values():
            own = [heat for heat in due.values() if heat.course == course.name]
            count = min(len(own), max(1, self._flags.jobs * _USUAL_RECEIVERS // course.receivers))
            lanes = [
                FORK.Process(target=self._lane, args=(course, own[lane::count])) for lane in range(count)
            ]
            for lane in lanes:
                lane.start()
            for lane in lanes:
                lane.join()
            if any(lane.exitcode for lane in lanes):
                raise SystemExit("a run failed; the finished ones are kept")

    def _lane(self, course: Course, heats: list[Heat]) -> None:
        # An exit, so that the namespaces are deleted.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
        with build(course) as (sender, receivers):
            for heat in heats:
                for _ in range(_ATTEMPTS):
                    figures = run_heat(heat, self.judge, sender, receivers)
                    if figures["stall"] <= _WORST_STALL:
                        break
                self._path(heat).write_text(
                    json.dumps({"version": 1, "heat": asdict(heat), "figures": figures})
                )
                settings = "".join(f" {name}={value:g}" for name, value in heat.settings.items())
                print(
                    f"{heat.course} {heat.mbits:g} {heat.contender}{settings}: {describe(figures)}",
                    file=sys.stderr,
                )

    def _path(self, heat: Heat) -> Path:
        identity = json.dumps(
            [dict(heat.settings), self._flags.clip.name, self._flags.seconds], sort_keys=True
        )
        digest = hashlib.sha256(identity.encode()).hexdigest()[:10]
        return Path(
            self._flags.out, "runs", f"{heat.contender}-{heat.course}-{heat.mbits:g}-{digest}-{heat.run}.json"
        )


def describe(figures: Figures) -> str:
    return (
        "exact {exact_mean:.1f} / {exact_worst:.1f}, freeze {longest_freeze:.0f}, frozen {frozen_worst:.1f},"
        " damaged {damaged_mean:.1f}, late {late_mean:.1f}, {psnr_worst:.1f} dB,"
        " {sent_mbits:.2f} + {feedback_mbits:.2f} Mbit/s, {sender_cores:.2f} cores, stall {stall:.3f} s"
    ).format(**figures)


def _combine(runs: list[Figures]) -> Figures:
    names = [name for name in runs[0] if name != "receivers"]
    return {name: (max if name == "damaged_mean" else median)(run[name] for run in runs) for name in names}
