"""The plots. As in the paper, a trade-off has the mean upwards and the minimum to the right."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from layercast.lab.reproduce import points
from layercast.lab.simulator import Result, Setting
from layercast_sender.schedulers import NAMES

_LOOKS = {
    "ew-idnc": ("#0072b2", "o"),
    "ew-rlnc": ("#d55e00", "s"),
    "now-idnc": ("#56b4e9", "^"),
    "max-clique": ("#cc79a7", "v"),
    "ipe": ("#e69f00", "D"),
    "arq": ("#7f7f7f", "X"),
    "block-fec": ("#882255", "P"),
    "utility-idnc": ("#332288", "*"),
    "adaptive": ("#009e73", "o"),
}
_GUEST_MARKERS = "<>hp8d"
_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.35,
    "svg.hashsalt": "paper",
}
_MEAN, _MINIMUM = "mean decoded layers, %", "minimum decoded layers, %"


def write_figures(results: Sequence[Result], folder: Path) -> None:
    with matplotlib.rc_context(_STYLE):
        figures = (
            _panels(results, points.BY_DEADLINE, "By deadline"),
            _panels(results, points.BY_RECEIVERS, "By number of receivers"),
            _histogram(results),
            _fairness(results),
        )
        for name, figure in zip(points.FIGURES, figures, strict=True):
            for kind in points.IMAGE_FORMATS:
                figure.savefig(folder / f"{name}.{kind}", dpi=110, metadata={"Date": None})


def _panels(results: Sequence[Result], settings: Sequence[Setting], title: str) -> Figure:
    figure = Figure(figsize=(12.5, 5), layout="constrained")
    panels = figure.subplots(1, len(settings))
    for axes, setting in zip(panels, settings, strict=True):
        _trade_off(axes, results, setting)
    panels[0].set_ylabel(_MEAN)
    figure.suptitle(f"{title}. {_method(results)} Numbers are thresholds, or the fairness of adaptive.")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=10, frameon=False)
    return figure


def _fairness(results: Sequence[Result]) -> Figure:
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots()
    _trade_off(axes, results, points.PAPER)
    for result in results:
        if result.point.setting == points.PAPER and result.point.label == "adaptive":
            ring: dict[str, Any] = {"markersize": 12, "fillstyle": "none", "color": _LOOKS["adaptive"][0]}
            axes.plot(*_place(result), "o", label="adaptive's default", **ring)
    axes.set_ylabel(_MEAN)
    figure.suptitle(f"--fairness against the paper's schemes. {_method(results)}")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _trade_off(axes: Axes, results: Sequence[Result], setting: Setting) -> None:
    here = [result for result in results if result.point.setting == setting]
    guests = list(dict.fromkeys(result.point.name for result in here if result.point.name not in NAMES))
    looks = _LOOKS | {
        name: ("black", _GUEST_MARKERS[n % len(_GUEST_MARKERS)]) for n, name in enumerate(guests)
    }
    for name, (colour, marker) in looks.items():
        own = [result for result in here if result.point.name == name]
        if name != "ceiling":
            curve = sorted(
                (result for result in own if _knob(result) is not None), key=lambda r: _knob(r) or 0
            )
            _curve(axes, curve or own, name, colour, marker)
            continue
        minimum, mean = _place(own[0])
        axes.plot([-2, minimum, minimum], [mean, mean, 0], "k--", linewidth=1, label=name, scaley=False)
        axes.set(xlim=(-2, minimum + 5), ylim=(min(_place(result)[1] for result in here) - 3, mean + 3))
    axes.set(title=f"{setting.receivers} receivers, {setting.slots} slots", xlabel=_MINIMUM)


def _curve(axes: Axes, results: Sequence[Result], name: str, colour: str, marker: str) -> None:
    places = [_place(result) for result in results]
    minimum, mean = zip(*places, strict=True)
    across = [result.summary.min_layers_ci95 or 0 for result in results]
    upwards = [result.summary.mean_layers_ci95 or 0 for result in results]
    axes.errorbar(minimum, mean, upwards, across, "none", ecolor=colour, elinewidth=0.7, alpha=0.5)
    line = "-" if len(results) > 1 else ""
    axes.plot(minimum, mean, marker + line, color=colour, label=name, markersize=9 if marker == "*" else 5)
    if len(results) > 1:
        for end, offset in ((0, (-4, 5)), (-1, (5, -10))):
            text = f"{_knob(results[end]):g}"
            axes.annotate(text, places[end], offset, textcoords="offset points", color=colour, fontsize=8)


def _histogram(results: Sequence[Result]) -> Figure:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    by_label = {result.point.label: result for result in results if result.point.setting == points.PAPER}
    shown = [by_label[label] for label in (*(spec.label for spec in points.HISTOGRAM), "adaptive", "ceiling")]
    width = 0.84 / len(shown)
    for position, result in enumerate(shown):
        shares, offset = result.summary.histogram, (position - (len(shown) - 1) / 2) * width
        colour = _LOOKS.get(result.point.name, ("#c8c8c8",))[0]
        places = [layers + offset for layers in range(len(shares))]
        axes.bar_label(axes.bar(places, shares, width, color=colour, label=result.point.label), fmt="%.0f")
    axes.xaxis.grid(False)
    axes.set(xlabel="layers decoded before the deadline", ylabel="receivers, %")
    axes.set_title(f"{points.PAPER.receivers} receivers, {points.PAPER.slots} slots, {shown[0].runs} runs")
    axes.legend(frameon=False)
    return figure


def _place(result: Result) -> tuple[float, float]:
    return result.summary.min_layers_pct, result.summary.mean_layers_pct


def _knob(result: Result) -> float | None:
    settings = result.point.scheduler.settings if result.point.scheduler else {}
    knob: float | None = settings.get("threshold", settings.get("fairness"))
    return knob


def _method(results: Sequence[Result]) -> str:
    return f"{results[0].runs} runs a point, with 95% intervals."
