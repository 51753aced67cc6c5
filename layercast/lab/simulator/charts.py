"""What a sweep's plot shows: a panel for each figure, with 95% intervals or as a distribution."""

from collections.abc import Sequence
from dataclasses import replace
from math import nan
from typing import Any

from layercast.lab.charts import Line, Row, against, lines_of
from layercast.lab.plots import Axis, Panel
from layercast.lab.simulator.figures import FIGURES, TIMED, interval_key
from layercast.lab.simulator.results import SimulatedPoint, conditions, differing, scheduler_settings
from layercast_common.errors import LayercastError

_MOST_LINES = 48
_TITLES = {
    "loss": "Packet loss",
    "burst": "Mean burst length (packets)",
    "slots": "Deadline (slots)",
    "layers": "Packets per layer",
    "report_every": "Slots between reports",
    "report_delay": "Report delay (slots)",
    "bitrate": "Bitrate (bit/s)",
}


def panels(
    points: Sequence[SimulatedPoint], vary: Sequence[str], figures: Sequence[str], cdf: bool
) -> list[Panel]:
    for figure in figures:
        if not any(p.distributions.get(figure) if cdf else getattr(p, figure) is not None for p in points):
            fix = "add --timing" if figure == TIMED else "runs end unfinished, so give more --slots"
            raise LayercastError(f"there is no {figure} to plot; {fix}")
    swept = differing([_settings(point) for point in points])
    across = "" if cdf else next((name for name in (*vary, *swept) if name in swept), "")
    lines = lines_of(list(map(_row, points)), [name for name in swept if name != across])
    if len(lines) > _MOST_LINES:
        raise LayercastError(f"a plot holds {_MOST_LINES} lines, not {len(lines)}; vary fewer settings")
    if cdf:
        return [_distribution(lines, figure) for figure in figures]
    label = _TITLES.get(across, across.replace("_", " ").capitalize())
    return [against(lines, figure, FIGURES[figure].title, across, label) for figure in figures]


def _settings(point: SimulatedPoint) -> dict[str, Any]:
    return conditions(point) | scheduler_settings(point)


def _row(point: SimulatedPoint) -> Row:
    figures = {key: getattr(point, key) for key in ("scheduler", "distributions", *FIGURES)}
    return _settings(point) | figures | {f"{key}_ci95": getattr(point, interval_key(key)) for key in FIGURES}


def _distribution(lines: list[Line], figure: str) -> Panel:
    series = []
    for look, (row, *_) in lines:
        x, y = zip(*row["distributions"].get(figure) or [(nan, nan)], strict=True)
        series.append(replace(look, x=[x[0], *x], y=[0, *y], kind="steps"))
    return Panel(series, x=Axis(FIGURES[figure].title, whole=True), y=Axis("Cumulative share (%)", (0, 102)))
