"""race.png is the headline. race-CASE.png has every figure of one case."""

from pathlib import Path
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator, StrMethodFormatter

from benchmarks.race.bound import most_exact
from benchmarks.race.cases import CASES, Case
from benchmarks.race.clip import Clip
from benchmarks.race.results import Point, curve

STYLES = {
    "layercast": ("Layercast", "#0072b2", "o-"),
    "layercast-unfair": ("Layercast --fairness 0", "#56b4e9", "o--"),
    "norm": ("NORM", "#d55e00", "s-"),
    "rist": ("RIST", "#009e73", "^-"),
    "udp": ("Plain UDP", "#cc79a7", "-"),
}
_TITLES = {
    "exact_mean": "Exact pictures, mean (%)",
    "exact_worst": "Exact pictures, worst receiver (%)",
    "frozen_worst": "Time in freezes over 0.5 s, worst receiver (%)",
    "damaged_mean": "Damaged pictures, mean (%)",
    "psnr_worst": "PSNR on screen, worst receiver (dB)",
    "sent_mbits": "Sent (Mbit/s)",
}
_TICKS = (0.8, 1, 1.2, 1.5, 2, 3, 4, 6, 8)


def draw(points: list[Point], clip: Clip, lossless_psnr: float, folder: Path) -> None:
    for name in dict.fromkeys(point.run.case for point in points):
        sheets = {f"race-{name}.png": list(_TITLES)} | (
            {"race.png": list(_TITLES)[:3]} if name == "room" else {}
        )
        for file, figures in sheets.items():
            rows = len(figures) // 3
            sheet = Figure(figsize=(12, 0.8 + 3.1 * rows), layout="constrained")
            for place, figure in enumerate(figures, 1):
                axes = sheet.add_subplot(rows, 3, place)
                _draw_curves(axes, points, name, figure)
                _draw_bound(axes, CASES[name], figure, clip, lossless_psnr)
            sheet.suptitle(f"{CASES[name].title}: 640 kbit/s of video, 5-35% loss, 500 ms")
            sheet.legend(
                *sheet.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
            )
            sheet.savefig(folder / file, dpi=100)


def _draw_curves(axes: Axes, points: list[Point], case: str, figure: str) -> None:
    rates = [point.run.mbits for point in points if point.run.case == case]
    span = min(rates) / 1.04, min(max(rates), _TICKS[-1]) * 1.04
    for place, (name, (label, colour, style)) in enumerate(STYLES.items()):
        if values := curve(points, case, name, figure):
            if name == "udp":
                values = dict.fromkeys(span, fmean(values.values()))
            axes.plot(
                list(values),
                list(values.values()),
                style,
                color=colour,
                label=label,
                markersize=4,
                zorder=9 - place,
            )
    axes.set(xscale="log", xlim=span, xlabel="Link (Mbit/s)")
    if "%" in _TITLES[figure]:
        axes.set_ylim(-3, 103)
    axes.set_title(_TITLES[figure], fontsize=11)
    axes.xaxis.set(
        major_locator=FixedLocator(_TICKS),
        minor_locator=NullLocator(),
        major_formatter=StrMethodFormatter("{x:g}"),
    )
    axes.grid(alpha=0.25)


def _draw_bound(axes: Axes, case: Case, figure: str, clip: Clip, lossless_psnr: float) -> None:
    rates = np.geomspace(*axes.get_xlim(), num=100)
    if figure.startswith("exact"):
        losses = case.losses if figure == "exact_mean" else case.losses[-1:]
        bound = [fmean(most_exact(clip, rate, loss) for loss in losses) for rate in rates]
        axes.plot(rates, bound, "k:", label="Upper bound")
    elif figure == "psnr_worst":
        axes.axhline(lossless_psnr, color="k", linestyle=":")
