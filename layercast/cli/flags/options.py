"""Flags and value types that several commands share."""

import argparse
import contextlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from layercast_common.errors import LayercastError
from layercast_common.limits import MIN_MTU
from layercast_common.units import parse_duration, parse_fraction, parse_rate, parse_size

if TYPE_CHECKING:
    from layercast_common.loss import LossModel
    from layercast_sender.schedulers import SchedulerSpec

_T = TypeVar("_T")
Flags = argparse._ActionsContainer
"""A parser, or a group of its flags."""


def flag_type(parse: Callable[[str], _T]) -> Callable[[str], _T]:
    """Make a parser fit argparse's `type=`, so that its message is prefixed with the flag."""

    def convert(text: str) -> _T:
        try:
            return parse(text)
        except LayercastError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def whole_number(low: int, high: int | None = None) -> Callable[[str], int]:
    def convert(text: str) -> int:
        try:
            if int(text) >= low and (high is None or int(text) <= high):
                return int(text)
        except ValueError:
            pass
        bounds = f"of {low} or more" if high is None else f"from {low} to {high}"
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number {bounds}")

    return convert


@dataclass(frozen=True, slots=True)
class Losses:
    """The value of `--loss`: one rate, a range `low:high`, or a list with one rate per receiver."""

    rates: tuple[float, ...]
    is_range: bool = False

    @property
    def listed_receivers(self) -> int | None:
        """The size of the audience, where a list implies one."""
        return len(self.rates) if len(self.rates) > 1 and not self.is_range else None

    def spaced(self, receivers: int) -> tuple[float, ...]:
        """One rate per receiver."""
        from layercast_common.loss import spaced

        if self.listed_receivers not in (None, receivers):
            raise LayercastError(
                f"--loss lists {len(self.rates)} rates for {receivers} receivers; "
                f"give one for each, or --receivers {len(self.rates)}"
            )
        if self.listed_receivers:
            return self.rates
        return tuple(spaced(self.rates[0], self.rates[-1], receivers))


def parse_losses(text: str) -> Losses:
    if ":" not in text:
        return Losses(tuple(parse_fraction(part) for part in text.split(",")))
    low, high = (parse_fraction(part) for part in text.split(":", 1))
    if low > high:
        raise LayercastError(f"the range {text!r} runs backwards; write it as {high:g}:{low:g}")
    return Losses((low, high), is_range=True)


rate = flag_type(parse_rate)
duration = flag_type(parse_duration)
fraction = flag_type(parse_fraction)
size = flag_type(parse_size)
losses = flag_type(parse_losses)


def add_losses_flag(parser: Flags) -> None:
    parser.add_argument(
        "--loss",
        type=losses,
        default="0.05:0.35",
        metavar="RATES",
        help="one rate, a range LOW:HIGH, or a comma list with one per receiver (default: %(default)s)",
    )


def add_burst_flag(parser: Flags) -> None:
    parser.add_argument(
        "--burst", type=_burst, metavar="N", help="mean length of a run of losses (default: 1)"
    )


def _burst(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 1 <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a length of 1 packet or more")


def loss_models(args: argparse.Namespace, rates: Sequence[float], first_link: int = 0) -> list["LossModel"]:
    """One for each rate, with `--burst`; or as many links of `--trace`, which are used again if too few."""
    from layercast.lab.traces import read_traces
    from layercast_common.loss import LossModel

    if args.trace is None:
        return [LossModel(rate=rate, burst=args.burst or 1) for rate in rates]
    if args.burst:
        raise LayercastError("a trace has its own bursts; drop --burst or --trace")
    links = read_traces(args.trace)
    return [LossModel(trace=links[(first_link + step) % len(links)]) for step in range(len(rates))]


def add_mtu_flag(parser: Flags) -> None:
    parser.add_argument(
        "--mtu",
        type=whole_number(MIN_MTU, 65535),
        default=1500,
        metavar="BYTES",
        help="the largest IP packet to send (default: %(default)s)",
    )


def add_duration_flag(parser: Flags, purpose: str) -> None:
    parser.add_argument("--duration", type=_length, metavar="TIME", help=purpose)


def _length(text: str) -> float:
    if seconds := duration(text):
        return seconds
    raise argparse.ArgumentTypeError(f"{text!r} would send nothing; give a time such as 10s")


def add_scheduler_flags(parser: argparse.ArgumentParser, default: str) -> None:
    group = parser.add_argument_group("scheduler")
    group.add_argument(
        "--scheduler",
        default=default,
        metavar="NAME",
        help="a built-in, such as adaptive, ew-idnc or now-idnc, or package.module:Name "
        "(default: %(default)s)",
    )
    group.add_argument(
        "--threshold",
        type=fraction,
        default=0.95,
        metavar="P",
        help="the completion probability that lets a window grow (default: %(default)s)",
    )
    group.add_argument(
        "--selection",
        default="greedy",
        metavar="HOW",
        help="how an IDNC scheduler picks its XOR: greedy or exact (default: %(default)s)",
    )
    group.add_argument(
        "--fairness",
        type=fraction,
        metavar="F",
        help="from 0, the best mean, to 1, the best for the weakest receiver",
    )


def scheduler_spec(args: argparse.Namespace) -> "SchedulerSpec":
    from layercast_sender.schedulers import SchedulerSpec

    return SchedulerSpec(
        name=args.scheduler, threshold=args.threshold, selection=args.selection, fairness=args.fairness
    )


def add_json_flag(parser: Flags) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object on standard output")


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))
