"""Race Layercast against plain UDP multicast, RIST and NORM. It needs root; docs/benchmarks.md has more.

python -m benchmarks.race [--courses room] [--contenders layercast --fresh] [--tune]
"""

import argparse

from benchmarks.race import plots, standings, tuning
from benchmarks.race.course import COURSES
from benchmarks.race.heat import Heat
from benchmarks.race.steward import Steward, add_flags

ENTRANTS = ("layercast", "layercast-unfair", "norm", "rist", "udp")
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


def heats_of(entrant: str, course: str) -> list[Heat]:
    rates = RATES[course]
    if entrant == "layercast-unfair":
        return [Heat(course, "layercast", rate, {"fairness": 0}) for rate in rates if rate <= _STARVED]
    # Plain UDP sends the same on any link that carries the video.
    rates = {"rist": RIST_RATES[course], "udp": rates[-1:]}.get(entrant, rates)
    return [Heat(course, entrant, rate, tuning.settings_for(course, entrant, rate)) for rate in rates]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--courses", nargs="+", choices=COURSES, default=list(COURSES))
    parser.add_argument("--contenders", nargs="+", choices=ENTRANTS, default=ENTRANTS)
    parser.add_argument("--tune", action="store_true", help="first search for the peers' best settings")
    add_flags(parser, runs=3)
    flags = parser.parse_args()
    steward = Steward(flags)
    for peer in tuning.GRIDS:
        for course in flags.courses if flags.tune and peer in flags.contenders else ():
            tuning.tune(steward, course, peer)
    entries = [
        (entrant, heat)
        for course in flags.courses
        for entrant in flags.contenders
        for heat in heats_of(entrant, course)
    ]
    results = steward.medians([heat for _, heat in entries])
    points = [
        standings.Point(entrant, heat, figures)
        for (entrant, heat), figures in zip(entries, results, strict=True)
    ]
    standings.write_csv(points, flags.out / "race.csv")
    plots.draw(points, steward.clip, steward.judge.lossless_psnr, flags.out)
    print(standings.summary(points))


if __name__ == "__main__":
    main()
