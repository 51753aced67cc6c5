"""Each peer's best encoder and transport settings for each source. `tuned.json` keeps the winners.

The search starts from the settings that are kept, and tries one kind of change after another in the lossy
room. The best mean PSNR over three trial runs wins. The race itself makes other runs.
"""

import json
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from benchmarks.contenders.plan import Settings
from benchmarks.picture.run import Run
from benchmarks.picture.runner import Runner
from benchmarks.picture.sources import Source

TUNED = Path(__file__).with_name("tuned.json")
UNTUNED: dict[str, Settings] = {
    "norm": {"kbits": 490, "vbv": 0.5, "lifetime": 2},
    "rist": {"kbits": 270, "vbv": 0.5, "buffer": 600},
}
_EXCEPTIONS: dict[tuple[str, str], Settings] = {("norm", "ninth"): {"lifetime": 0.49}}
"""Late repairs for a receiver that cannot keep up would fill NORM's link, and stop everybody's picture."""
_TRANSPORTS: dict[str, list[Settings]] = {
    "norm": [
        {"batch": 4, "unasked": 2},
        {"unasked": 0},
        {"unasked": 7},
        {"segment": 1000, "unasked": 6},
        {"lifetime": 0.49},
    ],
    "rist": [
        {"buffer": 490},
        {"buffer": 680, "batch": 4},
        {"rtt-min": 45, "rtt-max": 45},
        {"rtt-min": 100, "rtt-max": 100},
    ],
}
_STRUCTURES: list[Settings] = [{"bframes": 0}, {"b-adapt": 0}, {"keyint": 60}]
_TRIALS = (101, 102, 103)
_FINALISTS = 2

Step = Callable[[str, Settings], list[Settings]]
"""Given a peer and its best settings so far: the changes to try."""


def _scaled(name: str, *factors: float) -> Step:
    return lambda _, best: [
        {name: round(best[name] * factor, None if name == "kbits" else 2)} for factor in factors
    ]


def _transports(peer: str, best: Settings) -> list[Settings]:
    """A better transport shows only with more to carry."""
    return [{**change, "kbits": round(best["kbits"] * 1.03)} for change in _TRANSPORTS[peer]]


_STEPS: list[Step] = [
    _scaled("kbits", 0.9, 1.05, 1.1),
    _scaled("vbv", 0.7, 1.4, 1.9),
    _transports,
    lambda peer, best: _STRUCTURES,
    _scaled("kbits", 0.97, 1.03),
]


def settings_for(contender: str, source: str, case: str = "room") -> Settings:
    tuned = _read().get(f"{contender} {source}", UNTUNED.get(contender, {}))
    return {**tuned, **_EXCEPTIONS.get((contender, case.partition("-")[0]), {})}


def untuned(contenders: list[str], sources: list[Source]) -> list[str]:
    names = [f"{peer} {source.name}" for peer in contenders if peer in UNTUNED for source in sources]
    return [name for name in names if name not in _read()]


def tune(runner: Runner, contenders: list[str], sources: list[Source]) -> None:
    """The searches keep in step, so that their runs can go side by side."""
    searches = [(peer, source) for peer in contenders if peer in UNTUNED for source in sources]
    for step in _STEPS:
        fields = []
        for peer, source in searches:
            best = settings_for(peer, source.name)
            fields.append(
                [Run(peer, source, "room", {**best, **change}) for change in [{}, *step(peer, best)]]
            )
        # One trial picks the finalists. The holder is always among them, and wins a tie.
        finals = [
            [field[0], *(run for run in ranked[:_FINALISTS] if run != field[0])]
            for field, ranked in zip(fields, _ranked(runner, fields, _TRIALS[:1]), strict=True)
        ]
        for winner, *_ in _ranked(runner, finals, _TRIALS):
            _write(f"{winner.contender} {winner.source.name}", winner.settings)


def _ranked(runner: Runner, fields: list[list[Run]], trials: tuple[int, ...]) -> list[list[Run]]:
    runs = [replace(run, number=number) for field in fields for run in field for number in trials]
    results = iter(runner.results(runs))
    ranked = []
    for field in fields:
        scored = [(fmean(next(results)["psnr_mean_db"] for _ in trials), run) for run in field]
        scored.sort(key=lambda each: -each[0])
        ranked.append([run for _, run in scored])
        for score, run in scored:
            print(f"{score:.2f} dB: {run.contender} {run.source.name} {run.settings}", file=sys.stderr)
    return ranked


def _read() -> dict[str, Settings]:
    return dict(json.loads(TUNED.read_text()))


def _write(key: str, settings: Settings) -> None:
    tuned = _read() | {key: settings}
    lines = [f"  {json.dumps(key)}: {json.dumps(tuned[key])}" for key in sorted(tuned)]
    TUNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
