"""Flags and value types that several commands share."""

import argparse
import contextlib
import json
import math
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from layercast_common.errors import LayercastError
from layercast_common.units import parse_duration, parse_fraction, parse_rate, parse_size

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


def checked(
    parse: Callable[[str], _T], is_valid: Callable[[_T], bool], complaint: str
) -> Callable[[str], _T]:
    """For `type=`, where only some of the values that `parse` reads will do."""

    def convert(text: str) -> _T:
        with contextlib.suppress(ValueError):
            if is_valid(value := parse(text)):
                return value
        raise argparse.ArgumentTypeError(f"{text!r} {complaint}")

    return convert


def whole_number(low: int, high: float = math.inf) -> Callable[[str], int]:
    bounds = f"of {low} or more" if high == math.inf else f"from {low} to {high}"
    return checked(int, lambda number: low <= number <= high, f"is not a whole number {bounds}")


rate = flag_type(parse_rate)
duration = flag_type(parse_duration)
fraction = flag_type(parse_fraction)
size = flag_type(parse_size)


def add_duration_flag(parser: Flags, purpose: str) -> None:
    length = checked(duration, bool, "would send nothing; give a time such as 10s")
    parser.add_argument("--duration", type=length, metavar="TIME", help=purpose)


def list_of(convert: Callable[[str], _T]) -> Callable[[str], list[_T]]:
    return lambda text: [convert(part.strip()) for part in text.split(",")]


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    name = name.strip().replace("-", "_")
    if not (equals and name.removeprefix("params.").isidentifier()):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as threshold=0.5")
    return name, value.strip()


def given_once(pairs: Iterable[tuple[str, _T]]) -> dict[str, _T]:
    given: dict[str, _T] = {}
    for name, value in pairs:
        if name in given:
            raise LayercastError(f"{name} is given twice; keep one")
        given[name] = value
    return given


def add_packet_log_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--packet-log",
        metavar="FILE",
        help="write a line of JSON for each packet: why it went, and what came of it",
    )


def add_overwrite_flag(parser: Flags) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace a file that holds data")


def add_json_flag(parser: Flags) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object on standard output")


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))
