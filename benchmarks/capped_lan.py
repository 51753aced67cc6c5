"""Layercast alone on the transport race's LAN, around the rate that its video needs. It needs root.

python -m benchmarks.capped_lan [--clip VIDEO] [--runs 1 --seconds 10 --fresh]

It fails if a picture was damaged.
"""

import argparse
import sys

from benchmarks.race.run import Run
from benchmarks.race.runner import Runner, add_flags, describe

ROWS = {
    "1.2": Run("room", "layercast", 1.2),
    "1.1": Run("room", "layercast", 1.1),
    "1.0": Run("room", "layercast", 1.0),
    "1.0-unfair": Run("room", "layercast", 1.0, {"fairness": 0}),
    "1.38-straggler": Run("straggler", "layercast", 1.38),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    # With more runs than cores, senders that wait for a core lose airtime.
    add_flags(parser, runs=5, jobs=2)
    flags = parser.parse_args()
    results = Runner(flags).medians([ROWS[name] for name in flags.rows])
    for name, figures in zip(flags.rows, results, strict=True):
        print(f"{name:15} {describe(figures)}")
    return any(figures["damaged_mean"] for figures in results)


if __name__ == "__main__":
    sys.exit(main())
