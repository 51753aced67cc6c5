"""What `simulate`, `reproduce` and `experiment` share: the flags that run a sweep."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from layercast.api.choosing import as_key
from layercast.cli.flags import options
from layercast.cli.progress import Display
from layercast.lab.workers import core_count
from layercast_sender.schedulers.parameters import Text

_MAX_WORKERS = 1024


def add_sweep_flags(parser: argparse.ArgumentParser, default_runs: str) -> None:
    group = parser.add_argument_group("runs")
    group.add_argument(
        "--runs", type=options.whole_number(1), metavar="N", help=f"GOPs a point (default: {default_runs})"
    )
    group.add_argument("--seed", type=int, default=1, metavar="N", help="default: %(default)s")
    add_worker_flags(group)


def add_worker_flags(group: options.Flags) -> None:
    place = group.add_mutually_exclusive_group()
    place.add_argument(
        "--workers", type=options.whole_number(1, _MAX_WORKERS), metavar="N", help="default: one a core"
    )
    place.add_argument("--cluster", metavar="ADDRESS", help="run on the Dask scheduler at this address")


def add_vary_flag(group: options.Flags, example: str) -> None:
    purpose = f"try each value of a setting or a scheduler's parameter, as in {example}; may be repeated"
    group.add_argument(
        "--vary", type=_variation, action="append", default=[], metavar="NAME=A,B,C", help=purpose
    )


def varied(args: argparse.Namespace) -> dict[str, list[Any]]:
    return options.given_once((as_key(name), list(map(Text, texts))) for name, texts in args.vary)


def _variation(text: str) -> tuple[str, list[str]]:
    """Commas within brackets belong to one value."""
    name, equals, listed = map(str.strip, text.partition("="))
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE; write it as NAME=A,B,C")
    values, depth, start = [], 0, 0
    for end, char in enumerate(f"{listed},"):
        depth += (char in "[({") - (char in "])}")
        if char == "," and not depth:
            values.append(listed[start:end].strip())
            start = end + 1
    if depth or not all(values):
        fault = "an unmatched bracket" if depth else "an empty value"
        raise argparse.ArgumentTypeError(f"{text!r} has {fault}; write it as {name}=A,B,C")
    return name, values


@contextmanager
def sweeping(args: argparse.Namespace, total_runs: int) -> Iterator[dict[str, Any]]:
    """Shows progress, and gives the arguments that say where a sweep runs and whom it tells."""
    with Display("run") as display:
        display.begin("simulating", total_runs)
        yield {"workers": args.workers or core_count(), "cluster": args.cluster, "progress": display.advance}
