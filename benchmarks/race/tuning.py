"""Each peer's best settings on each case, from a small grid. `tuned.json` keeps the winners.

The most exact pictures in two trial runs win. The race itself uses other runs.
"""

import json
from pathlib import Path

from benchmarks.contenders.plan import Settings
from benchmarks.race.run import Run
from benchmarks.race.runner import Runner

TUNED = Path(__file__).with_name("tuned.json")
GRIDS: dict[str, list[Settings]] = {
    "norm": [
        {},
        {"unasked": 8},
        {"round_trip": 0.05},
        {"lifetime": 0.42},
        {"round_trip": 0.05, "lifetime": 0.42},
    ],
    "rist": [
        {},
        {"rtt-min": 55, "rtt-max": 55},
        {"rtt-min": 100, "rtt-max": 100},
        {"unicast": 1, "profile": 1},
    ],
}
"""Changes to a peer's DEFAULTS, which are the best found for the first case."""
_RATES = {
    "norm": {
        "room": [1.0, 1.15],
        "straggler": [1.0, 1.38],
        "bursts": [1.0, 1.5],
        "crowd": [1.0, 1.25],
        "far": [1.0, 1.25],
    },
    "rist": {"room": [2.0], "straggler": [8.0], "bursts": [3.0], "crowd": [8.0], "far": [2.0]},
}
"""Where each is tuned, in Mbit/s. At another rate it takes the settings of the nearest."""
_TRIALS = (102, 103)


def settings_for(case: str, peer: str, mbits: float) -> Settings:
    if peer not in _RATES:
        return {}
    nearest = min(_RATES[peer][case], key=lambda rate: round(abs(rate - mbits), 3))
    return _read()[f"{peer} {case} {nearest:g}"]


def tune(runner: Runner, case: str, peer: str) -> None:
    for rate in _RATES[peer][case]:
        runs = [Run(case, peer, rate, settings) for settings in GRIDS[peer]]
        scores = [figures["exact_mean"] for figures in runner.medians(runs, _TRIALS)]
        tuned = _read() | {f"{peer} {case} {rate:g}": GRIDS[peer][scores.index(max(scores))]}
        lines = [f"  {json.dumps(key)}: {json.dumps(tuned[key])}" for key in sorted(tuned)]
        TUNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _read() -> dict[str, Settings]:
    return dict(json.loads(TUNED.read_text()))
