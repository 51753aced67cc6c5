"""Race Layercast against plain UDP multicast, RIST and NORM. It needs root; docs/benchmarks.md has more.

python -m benchmarks.race [--clip VIDEO] [--cases room] [--contenders layercast --fresh] [--tune]
"""

import argparse

from benchmarks.race import plots, results, tuning
from benchmarks.race.cases import CASES
from benchmarks.race.run import Run
from benchmarks.race.runner import Runner, add_flags

LABELS = ("layercast", "layercast-unfair", "norm", "rist", "udp")
RATES = {
    "room": (0.8, 0.9, 1.0, 1.05, 1.1, 1.15, 1.2, 1.3, 1.5),
    "straggler": (1.0, 1.1, 1.15, 1.2, 1.38, 1.6),
    "bursts": (1.0, 1.2, 1.4, 1.5, 1.6, 2.0),
    "crowd": (1.0, 1.2, 1.25, 1.3, 1.5),
    "far": (1.0, 1.1, 1.2, 1.25, 1.3, 1.5),
}
RIST_RATES = {
    "room": (1.2, 1.5, 1.8, 2.0, 2.2, 3.0),
    "straggler": (2.0, 4.0, 8.0),
    "bursts": (2.0, 3.0, 4.0, 8.0),
    "crowd": (8.0,),
    "far": (1.5, 2.0, 2.5, 3.0),
}
_STARVED = 1.0
"""Up to this rate, NORM delivers about 85% or less."""


def runs_of(label: str, case: str) -> list[Run]:
    rates = RATES[case]
    if label == "layercast-unfair":
        return [Run(case, "layercast", rate, {"fairness": 0}) for rate in rates if rate <= _STARVED]
    # Plain UDP sends the same on any link that carries the video.
    rates = {"rist": RIST_RATES[case], "udp": rates[-1:]}.get(label, rates)
    return [Run(case, label, rate, tuning.settings_for(case, label, rate)) for rate in rates]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--contenders", nargs="+", choices=LABELS, default=LABELS)
    parser.add_argument("--tune", action="store_true", help="first search for the peers' best settings")
    add_flags(parser, runs=3)
    flags = parser.parse_args()
    runner = Runner(flags)
    for peer in tuning.GRIDS:
        for case in flags.cases if flags.tune and peer in flags.contenders else ():
            tuning.tune(runner, case, peer)
    entries = [
        (label, run) for case in flags.cases for label in flags.contenders for run in runs_of(label, case)
    ]
    medians = runner.medians([run for _, run in entries])
    points = [
        results.Point(label, run, figures) for (label, run), figures in zip(entries, medians, strict=True)
    ]
    results.write_csv(points, flags.out / "race.csv")
    plots.draw(points, runner.clip, runner.judge.lossless_psnr, flags.out)
    print(results.summary(points))


if __name__ == "__main__":
    main()
