"""The picture race on simulated Wi-Fi: the picture that each contender shows, and the air that it takes.

python -m benchmarks.wifi [--source foreman --videos FOLDER] [--cases wifi-24] [--runs 3] [--repeat-busy]

It needs root, g++ and Debian's libns3-dev. It runs in real time, so leave the machine idle.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.adaptive import Row, print_table
from benchmarks.harness import air, lan
from benchmarks.picture import results, sources, tuning
from benchmarks.picture.cases import WIFI_CASES
from benchmarks.picture.run import CONTENDERS, Run
from benchmarks.picture.runner import Runner

_NAMES = {"layercast": "Layercast", "norm": "NORM", "rist": "RIST"}


def takes_part(contender: str, case: str) -> bool:
    """A session of NORM has one address, so it cannot fan out."""
    network = WIFI_CASES[case]
    return contender == "layercast" or (network.peers and not (network.unicast and contender == "norm"))


def table(rows: list[results.Row]) -> Iterator[Row]:
    for row in rows:
        run, figures = row.runs[0], row.medians
        yield {
            "Network": run.network.title,
            "Contender": _NAMES[run.contender] + " (busy)" * bool(row.disturbed),
            "Mean PSNR, dB": figures["psnr_mean_db"],
            "Worst PSNR, dB": figures["psnr_worst_db"],
            "Longest freeze, pictures": round(figures["longest_freeze"]),
            "All air, %": figures["air_pct"],
            "Video's air, %": figures["video_air_pct"],
            "Reports' air, %": f"{figures['report_air_pct']:.2f}",
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--source", default="sample", help="foreman, flower, slides, sample or a path (%(default)s)")
    add("--videos", type=Path, metavar="FOLDER", help="holds the public clips that docs/benchmarks.md names")
    add("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    add("--cases", nargs="+", choices=WIFI_CASES, default=list(WIFI_CASES))
    add("--runs", type=int, choices=range(1, 100), metavar="N", default=1, help="figures are their medians")
    add("--out", type=Path, default=Path("out/wifi"), help="for the runs and the CSV (%(default)s)")
    add("--fresh", action="store_true", help="make again the runs that --out already holds")
    add("--repeat-busy", action="store_true", help="make again those during which the machine was too busy")
    flags = parser.parse_args()
    lan.require_root()
    air.program()
    runner = Runner(flags.out, jobs=1, peer_jobs=1)
    prepare = partial(sources.prepare, videos=flags.videos, folder=flags.out / "sources")
    (source,) = runner.apart(prepare, [flags.source])
    for name in tuning.untuned(flags.contenders, [source]):
        print(f"{name} is not tuned, so it may do worse than it can; see benchmarks.picture --tune")
    runs = [
        Run(contender, source, case, tuning.settings_for(contender, source.name), number)
        for number in range(1, flags.runs + 1)
        for case in flags.cases
        for contender in flags.contenders
        if takes_part(contender, case)
    ]
    if flags.fresh or flags.repeat_busy:
        runner.forget(runs, only_disturbed=not flags.fresh)
    rows = results.rows_of(runs, runner.results(runs))
    print_table(table(rows))
    results.write_csv(rows, flags.out / "wifi.csv")
    if any(row.disturbed for row in rows):
        print("The machine was too busy during some runs. --repeat-busy makes those again.")


if __name__ == "__main__":
    main()
