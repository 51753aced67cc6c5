"""What `simulate` and `reproduce` share: the flags that run a sweep, and its progress."""

import argparse
import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from layercast.cli.flags import options

if TYPE_CHECKING:
    from layercast.lab.simulator import Point, Result

_MAX_WORKERS = 1024
_LOG_SECONDS = 10


def add_sweep_flags(parser: argparse.ArgumentParser, default_runs: str) -> None:
    group = parser.add_argument_group("runs")
    group.add_argument(
        "--runs", type=options.whole_number(1), metavar="N", help=f"GOPs a point (default: {default_runs})"
    )
    group.add_argument("--seed", type=int, default=1, metavar="N", help="default: %(default)s")
    place = group.add_mutually_exclusive_group()
    place.add_argument(
        "--workers", type=options.whole_number(1, _MAX_WORKERS), metavar="N", help="default: one a core"
    )
    place.add_argument("--cluster", metavar="ADDRESS", help="run on the Dask scheduler at this address")


def run_sweep(
    args: argparse.Namespace, points: Sequence["Point"], runs: int, checkpoint: Path | None
) -> list["Result"]:
    from layercast.lab.simulator import sweep
    from layercast.lab.simulator.workers import core_count

    with _progress(len(points) * runs) as advance:
        return sweep(
            points,
            runs=runs,
            seed=args.seed,
            workers=args.workers or core_count(),
            cluster=args.cluster,
            checkpoint=checkpoint,
            progress=advance,
        )


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("simulating", total=total)
            yield lambda runs: bar.advance(task, runs)
        return
    done, logged = 0, time.monotonic()

    def advance(runs: int) -> None:
        nonlocal done, logged
        done += runs
        if time.monotonic() - logged > _LOG_SECONDS:
            logged = time.monotonic()
            logging.getLogger("layercast").info("simulated %d of %d runs", done, total)

    yield advance
