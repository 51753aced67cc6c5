"""Who shows the best picture for the same airtime and delay: Layercast, NORM or RIST. It needs root.

python -m benchmarks.picture [--videos FOLDER] [--contenders layercast --cases room --runs 1 --fresh]
"""

import argparse
from functools import partial
from pathlib import Path

from benchmarks.harness import lan
from benchmarks.harness.playback import FPS
from benchmarks.picture import plots, results, sources, tuning
from benchmarks.picture.cases import ALL_CASES, CASES, ROOM_SIZE, WEAK_CASES
from benchmarks.picture.judge import on_screen
from benchmarks.picture.run import CONTENDERS, Run
from benchmarks.picture.runner import Runner

_STILL = round(10.5 * FPS)
"""Half a second after a new slide, while it is still being sharpened."""


def parse_flags() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--videos", type=Path, metavar="FOLDER", help="holds the public clips that docs/benchmarks.md names")
    add(
        "--sources",
        nargs="+",
        help="foreman, flower, slides, sample or paths (the first three with --videos, else sample)",
    )
    add("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    add("--cases", nargs="+", choices=CASES, default=list(CASES))
    add("--weak", action="store_true", help="in place of the cases, raise a ninth receiver's loss to 90%%")
    add("--runs", type=_count, help="each figure is their median (3 for room and ninth, else 1)")
    add(
        "--jobs",
        type=_count,
        default=1,
        help="runs of Layercast at once; each takes a core, and wants another to spare (%(default)s)",
    )
    add("--peer-jobs", type=_count, default=3, help="runs of the peers at once (%(default)s)")
    add("--out", type=Path, default=Path("out/picture"), help="for runs, plots and the CSV (%(default)s)")
    add("--tune", action="store_true", help="first search for the peers' best settings for each source")
    add("--fresh", action="store_true", help="make again the runs that --out already holds")
    add("--repeat-busy", action="store_true", help="make again those during which the machine was too busy")
    return parser.parse_args()


def _count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("give 1 or more")
    return int(text)


def draw_stills(runner: Runner, rows: list[results.Row], folder: Path) -> None:
    """At the receiver that loses most, in the run with the median PSNR."""
    runs = [row.typical for row in rows if row.typical.case == "room"]
    for source in dict.fromkeys(run.source for run in runs):
        lumas = source.lumas()
        shown = {
            run.contender: on_screen(runner.capture_of(run).arrivals[ROOM_SIZE - 1], lumas, _STILL)
            for run in runs
            if run.source == source
        }
        plots.draw_stills(lumas[_STILL], shown, folder / f"still-{source.name}.png")


def main() -> None:
    flags = parse_flags()
    lan.require_root()
    runner = Runner(flags.out, flags.jobs, flags.peer_jobs)
    names = flags.sources or (list(sources.PUBLIC) if flags.videos else ["sample"])
    chosen = runner.apart(
        partial(sources.prepare, videos=flags.videos, folder=flags.out / "sources"), dict.fromkeys(names)
    )
    if len({source.name for source in chosen}) < len(chosen):
        raise SystemExit("two sources have the same name; rename one of the files")
    if flags.tune:
        tuning.tune(runner, flags.contenders, chosen)
    for name in tuning.untuned(flags.contenders, chosen):
        print(f"{name} is not tuned, so it may do worse than it can; add --tune")
    runs = [
        Run(contender, source, case, tuning.settings_for(contender, source.name, case), number)
        for source in chosen
        for case in (WEAK_CASES if flags.weak else flags.cases)
        for number in range(1, (flags.runs or ALL_CASES[case].runs) + 1)
        for contender in flags.contenders
        if contender == "layercast" or ALL_CASES[case].peers
    ]
    if not runs:
        raise SystemExit(f"the peers run only {', '.join(name for name in CASES if CASES[name].peers)}")
    if flags.fresh or flags.repeat_busy:
        runner.forget(runs, only_disturbed=not flags.fresh)
    rows = results.rows_of(runs, runner.results(runs))
    print(results.table(rows), flush=True)
    if flags.weak:
        results.write_csv(rows, flags.out / "weak.csv")
        plots.draw_weak(rows, flags.out / "weak.png")
        return
    results.write_csv(rows, flags.out / "picture.csv")
    plots.draw(rows, flags.out / "picture.png")
    draw_stills(runner, rows, flags.out)


if __name__ == "__main__":
    main()
