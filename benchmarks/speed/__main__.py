"""CPU time, memory and start-up time of the commands. Linux only.

python -m benchmarks.speed [--cases usual 1080p start]
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

from benchmarks.race.processes import FORK
from benchmarks.speed.cases import CASES, make_video
from benchmarks.speed.commands import seconds_to_first_picture, seconds_to_help
from benchmarks.speed.measure import measure

_TRIES = 20


def start_times(folder: Path) -> dict[str, float]:
    with ProcessPoolExecutor(1, FORK) as pool:
        video = pool.submit(make_video, CASES["usual"], folder).result()
    starts, waits = zip(*seconds_to_first_picture(video, _TRIES), strict=True)
    return {
        "help_seconds": median(seconds_to_help() for _ in range(_TRIES)),
        "recv_start_seconds": median(starts),
        "first_picture_seconds": median(waits),
        "first_picture_longest_seconds": max(waits),
    }


def main() -> None:
    names = [*CASES, "start"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", choices=names, default=names)
    parser.add_argument("--out", type=Path, default=Path("out/speed"), help="for the videos (%(default)s)")
    flags = parser.parse_args()
    flags.out.mkdir(parents=True, exist_ok=True)
    for name in flags.cases:
        if name == "start":
            figures = start_times(flags.out)
        else:
            figures = measure(CASES[name], flags.out, virtual=name.startswith("receivers"))
        print(
            json.dumps({"case": name} | {key: round(value, 3) for key, value in figures.items()}), flush=True
        )


if __name__ == "__main__":
    main()
