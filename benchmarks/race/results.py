"""The race's figures as a CSV file, and a summary."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.race.run import Figures, Run

_ENOUGH, _STARVED = 99, 85


class Point(NamedTuple):
    label: str
    run: Run
    figures: Figures


def curve(points: list[Point], case: str, label: str, figure: str) -> dict[float, float]:
    """The figure at each link rate, in rising order."""
    own = (point for point in points if (point.run.case, point.label) == (case, label))
    return dict(sorted((point.run.mbits, point.figures[figure]) for point in own))


def rate_needed(exact: dict[float, float]) -> float | None:
    """Where the curve first reaches 99%, by a straight line between the two nearest rates."""
    below = None
    for rate, share in exact.items():
        if share >= _ENOUGH:
            return (
                rate if below is None else rate - (rate - below) * (share - _ENOUGH) / (share - exact[below])
            )
        below = rate
    return None


def write_csv(points: list[Point], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["case", "contender", "link_mbits", *points[0].figures, "settings"])
        for label, run, figures in points:
            settings = " ".join(f"{name}={value:g}" for name, value in run.settings.items())
            writer.writerow(
                [run.case, label, run.mbits, *(round(each, 3) for each in figures.values()), settings]
            )


def summary(points: list[Point]) -> str:
    return "\n".join(
        line for case in dict.fromkeys(point.run.case for point in points) for line in _lines(points, case)
    )


def _lines(points: list[Point], case: str) -> Iterator[str]:
    yield f"{case}: Mbit/s for {_ENOUGH}% exact pictures, mean / worst receiver"
    for label in ("layercast", "norm", "rist"):
        curves = [curve(points, case, label, figure) for figure in ("exact_mean", "exact_worst")]
        if curves[0]:
            needed = [
                f"{rate:.2f}" if (rate := rate_needed(each)) else f"over {max(each):g}" for each in curves
            ]
            yield f"  {label:10}{' / '.join(needed)}"
    unfair, norm = (curve(points, case, label, "exact_mean") for label in ("layercast-unfair", "norm"))
    frozen, norm_frozen = (curve(points, case, label, "frozen_worst") for label in ("layercast", "norm"))
    for rate, share in norm.items():
        if share < _STARVED and rate in frozen and rate in unfair:
            yield (
                f"  at {rate:g}, NORM delivers {share:.1f}% and --fairness 0 {unfair[rate]:.1f}%;"
                f" NORM is frozen {norm_frozen[rate]:.1f}% of the time and Layercast {frozen[rate]:.1f}%"
            )
