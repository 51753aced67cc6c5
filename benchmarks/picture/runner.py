"""Encodes for the peers, makes the runs side by side, and then judges them. Every finished step is kept."""

import hashlib
import json
import pickle
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import TypeVar

from benchmarks.contenders import layercast
from benchmarks.contenders.plan import Batch, Settings
from benchmarks.harness.playback import GOP_PICTURES
from benchmarks.harness.processes import FORK, side_by_side
from benchmarks.picture import encoding
from benchmarks.picture.figures import Figures, disturbed, figures_of
from benchmarks.picture.judge import verdicts
from benchmarks.picture.run import Capture, Run, capture

Item = TypeVar("Item")
Result = TypeVar("Result")


class Runner:
    def __init__(self, folder: Path, jobs: int, peer_jobs: int) -> None:
        """`jobs` runs of Layercast go at once, and then `peer_jobs` of the peers, which need no encoder."""
        self._folder, self._jobs, self._peer_jobs = folder, jobs, peer_jobs
        for name in ("runs", "encodings"):
            (folder / name).mkdir(parents=True, exist_ok=True)

    def results(self, runs: list[Run]) -> list[Figures]:
        due = list({self._path(run): run for run in runs if not self._path(run).exists()}.values())
        _say(f"{len(due)} runs to make, and {len(runs) - len(due)} kept from before")
        own = [run for run in due if run.contender == "layercast"]
        peers = [run for run in due if run.contender != "layercast"]
        self.apart(self._encode, {self._encoding(run): run for run in peers}.values())
        layercast.load()
        for group, jobs in ((own, self._jobs), (peers, self._peer_jobs)):
            lanes = range(min(jobs, len(group)))
            side_by_side([partial(self._run_in_turn, group[first::jobs]) for first in lanes])
        return self.apart(self._judge, runs)

    def forget(self, runs: list[Run], *, only_disturbed: bool = False) -> None:
        for run in runs:
            path = self._path(run)
            if path.exists() and (not only_disturbed or disturbed(self.apart(self._judge, [run])[0])):
                path.with_suffix(".json").unlink(missing_ok=True)
                path.unlink()

    def capture_of(self, run: Run) -> Capture:
        return Capture(*pickle.loads(self._path(run).read_bytes()))

    def apart(self, job: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """In other processes, also because FFmpeg's threads would not survive the forks of this one."""
        with ProcessPoolExecutor(mp_context=FORK) as pool:
            return list(pool.map(job, items))

    def _encode(self, run: Run) -> None:
        if not (path := self._encoding(run)).exists():
            _keep(path, pickle.dumps(encoding.encode(run.source, _for_encoder(run.settings))))

    def _run_in_turn(self, runs: list[Run]) -> None:
        for run in runs:
            settings = {name: value for name, value in run.settings.items() if name not in encoding.DEFAULTS}
            batches: list[Batch] = []
            if run.contender != "layercast":
                packets = pickle.loads(self._encoding(run).read_bytes())
                batches = encoding.batches(packets, int(settings.pop("batch", GOP_PICTURES)))
            _keep(self._path(run), pickle.dumps(capture(run, batches, settings)))
            _say(f"ran {run.contender} {run.source.name} {run.case} {run.number}")

    def _judge(self, run: Run) -> Figures:
        path = self._path(run).with_suffix(".json")
        if not path.exists():
            captured = self.capture_of(run)
            judged = verdicts(captured.arrivals, run.source.lumas())
            record = {
                "settings": run.settings,
                "figures": figures_of(run.network, captured, judged),
                "receivers": [
                    {"psnr_db": each.psnr, "freezes": [[gap.start, gap.stop] for gap in each.freezes]}
                    for each in judged
                ],
            }
            _keep(path, json.dumps(record).encode())
        return dict(json.loads(path.read_text())["figures"])

    def _path(self, run: Run) -> Path:
        name = f"{run.contender}-{run.source.name}-{run.case}-{_digest(run, run.settings)}-{run.number}"
        return self._folder / "runs" / f"{name}.pickle"

    def _encoding(self, run: Run) -> Path:
        settings = {**encoding.DEFAULTS, **_for_encoder(run.settings)}
        return self._folder / "encodings" / f"{run.source.name}-{_digest(run, settings)}.pickle"


def _for_encoder(settings: Settings) -> Settings:
    return {name: value for name, value in settings.items() if name in encoding.DEFAULTS}


def _digest(run: Run, settings: Settings) -> str:
    return hashlib.sha256(json.dumps([run.source.path.name, settings], sort_keys=True).encode()).hexdigest()[
        :8
    ]


def _keep(path: Path, data: bytes) -> None:
    """Whole or not at all, so that Ctrl-C leaves nothing that would be taken for finished."""
    (unfinished := path.with_suffix(".part")).write_bytes(data)
    unfinished.replace(path)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
