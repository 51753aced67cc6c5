"""The report's plots, as SVG."""

import io
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from layercast.lab.analysis.palette import COLOURS
from layercast.lab.analysis.results import Measures, ReceiverResult

Runs = Mapping[str, Measures]
Series = NDArray[np.float64]

PSNR_CEILING = 50.0

_WIDTH = 9.5
_MARKERS = "os^DvP"
_MAX_POINTS = 240
_MAX_NAMED = 24
_MAX_CHANGES = 24
_KINDS = {"no picture": "#22262c", "small": "#f5b942", "full": "#2a7fbf"}
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "grid.color": "#e3e6ea",
    "svg.fonttype": "none",
    "svg.hashsalt": "layercast",
    "text.parse_math": False,
}


def draw(plot: Callable[[Figure, Runs], None], runs: Runs) -> bytes:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The browser draws the text, and has fonts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(_WIDTH, 3.2), layout="constrained")
        plot(figure, runs)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None}, dpi=150)
    return svg.getvalue()


def layers_over_time(figure: Figure, runs: Runs) -> None:
    mean, worst = figure.subplots(1, 2, sharey=True)
    _lines(mean, runs, lambda run: _per_bin(run, np.nansum(run.layers_pct, 0), _audience(run)))
    _lines(
        worst,
        runs,
        lambda run: _per_bin(run, np.nan_to_num(np.fmin.reduce(run.layers_pct)), _audience(run) > 0),
    )
    mean.set(title="Mean of the receivers", ylabel="layers, %", ylim=(0, 103))
    worst.set(title="Worst receiver of each GOP")
    _legend(figure, mean, list(runs))


def layers_by_receiver(figure: Figure, runs: Runs) -> None:
    first = next(iter(runs.values()))
    figure.set_figheight(0.4 + _map_height(runs) * (len(runs) + 1))
    axes = figure.subplots(len(runs) + 1, sharex=True)
    figure.colorbar(
        _map(axes[0], "Injected loss", first, 100 * first.loss, "Reds"), label="loss, %", pad=0.015
    )
    for panel, (title, run) in zip(axes[1:], runs.items(), strict=True):
        figure.colorbar(_map(panel, title, run, run.layers_pct, "viridis"), label="layers, %", pad=0.015)
    axes[-1].set_xlabel("seconds")


def picture_by_receiver(figure: Figure, runs: Runs) -> None:
    figure.set_figheight(0.7 + _map_height(runs) * len(runs))
    axes = figure.subplots(len(runs), sharex=True, squeeze=False)[:, 0]
    for panel, (title, run) in zip(axes, runs.items(), strict=True):
        kinds = np.select([run.picture == "small", run.picture == "full"], [50, 100])
        _map(
            panel,
            title,
            run,
            np.where(np.isnan(run.layers), np.nan, kinds),
            ListedColormap([*_KINDS.values()]),
        )
    axes[-1].set_xlabel("seconds")
    keys = [Patch(color=colour, label=kind) for kind, colour in reversed(_KINDS.items())]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)


def picture_quality(figure: Figure, runs: Runs) -> None:
    def over_time(run: Measures) -> Series:
        error = _per_bin(run, run.viewers.source_error.sum(0), run.viewers.sent * _audience(run))
        return np.asarray(np.minimum(10 * np.log10(255**2 / np.maximum(error, 1e-9)), PSNR_CEILING))

    time, receivers = figure.subplots(1, 2, sharey=True)
    _lines(time, runs, over_time)
    _dots(
        receivers,
        runs,
        lambda each: min(each.source_psnr_db or PSNR_CEILING, PSNR_CEILING),
    )
    time.set(title="All receivers", ylabel="PSNR, dB")
    receivers.set(title="Each receiver")
    _legend(figure, time, list(runs))


def freezes(figure: Figure, runs: Runs) -> None:
    total, longest = figure.subplots(1, 2)
    _dots(total, runs, lambda receiver: receiver.frozen_pictures)
    _dots(longest, runs, lambda receiver: receiver.longest_gap_pictures)
    total.set(title="Time spent frozen", ylabel="pictures")
    longest.set(title="Longest gap", ylabel="pictures")
    for panel in (total, longest):
        top = max(10, panel.get_ylim()[1])
        panel.set_ylim(-0.04 * top, top)
    _legend(figure, total, list(runs))


def airtime(figure: Figure, runs: Runs) -> None:
    def kilobits(run: Measures, sizes: NDArray[np.int64]) -> Series:
        # The last GOP's bytes run on to its deadline, so they are no rate.
        counted = np.arange(len(sizes)) < max(1, len(sizes) - 1)
        return _per_bin(run, sizes * counted * 8e-3, run.durations * counted)

    panel = figure.subplots()
    first = next(iter(runs.values()))
    _lines(panel, runs, lambda run: kilobits(run, run.sent_bytes))
    is_shared = all(np.array_equal(run.video_bytes, first.video_bytes) for run in runs.values())
    for run, colour in [(first, "#777")] if is_shared else zip(runs.values(), COLOURS, strict=False):
        panel.plot(_bin_times(run), kilobits(run, run.video_bytes), color=colour, linestyle=":")
    panel.set(ylabel="kbit/s", ylim=(0, 1.08 * panel.get_ylim()[1]))
    _legend(figure, panel, [*runs, "the video alone"])


def _audience(run: Measures) -> NDArray[Any]:
    return np.asarray(np.isfinite(run.layers).sum(0))


def _bin_edges(run: Measures) -> NDArray[np.intp]:
    """Bins of about a second: one GOP alone is too noisy to read."""
    gops = len(run.starts)
    return np.arange(0, gops, max(1, round(1 / run.durations.mean()), gops // _MAX_POINTS))


def _per_bin(run: Measures, amounts: NDArray[Any], totals: NDArray[Any]) -> Series:
    amount, total = (np.add.reduceat(values.astype(float), _bin_edges(run)) for values in (amounts, totals))
    return np.asarray(amount / np.where(total > 0, total, np.nan))


def _bin_times(run: Measures) -> Series:
    return _per_bin(run, (run.starts + run.durations / 2), np.ones(len(run.starts)))


def _lines(panel: Axes, runs: Runs, series: Callable[[Measures], Series]) -> None:
    for position, (run, colour) in enumerate(zip(runs.values(), COLOURS, strict=False)):
        marker = _MARKERS[position % len(_MARKERS)]
        panel.plot(_bin_times(run), series(run), color=colour, marker=marker, markersize=3, linewidth=1.5)
        panel.set(xlabel="seconds", xlim=(0, run.result.duration))
    if len(run.changes) <= _MAX_CHANGES:
        place = panel.get_xaxis_transform()
        panel.vlines(run.changes, 0, 1, transform=place, colors="#9aa3ad", linestyles="--", linewidths=0.7)
    panel.grid(axis="y")


def _dots(panel: Axes, runs: Runs, value: Callable[[ReceiverResult], float]) -> None:
    for position, (run, colour) in enumerate(zip(runs.values(), COLOURS, strict=False)):
        receivers = run.result.receivers
        places = np.arange(len(receivers)) + 1 + 0.5 * ((position + 0.5) / len(runs) - 0.5)
        marker, size = _MARKERS[position % len(_MARKERS)], 5 if len(receivers) <= _MAX_NAMED else 2.5
        panel.plot(places, [value(each) for each in receivers], marker, color=colour, markersize=size)
    if len(receivers) <= _MAX_NAMED:
        slant: dict[str, Any] = {"rotation": 40 if len(receivers) <= 12 else 90, "rotation_mode": "anchor"}
        panel.set_xticks(range(1, len(receivers) + 1), _names(run), ha="right", va="center", **slant)
    else:
        panel.set_xlabel("receiver")
    panel.grid(axis="y")


def _map_height(runs: Runs) -> float:
    return 0.55 + 0.15 * min(max(len(next(iter(runs.values())).layers), 3), _MAX_NAMED)


def _map(panel: Axes, title: str, run: Measures, values: Series, colours: str | Colormap) -> Any:
    rows = np.arange(len(values) + 1) + 0.5
    edges = np.append(run.starts, run.starts[-1] + run.durations[-1])
    scale = matplotlib.colormaps.get_cmap(colours).with_extremes(bad="#c9cdd2")
    mesh = panel.pcolormesh(edges, rows, values, cmap=scale, vmin=0, vmax=100, rasterized=True)
    panel.set(title=_short(title, 70), ylim=(rows[-1], rows[0]))
    if len(values) <= _MAX_NAMED:
        panel.set_yticks(range(1, len(values) + 1), _names(run), fontsize=8.5)
    else:
        panel.set_ylabel("receiver")
    return mesh


def _names(run: Measures) -> list[str]:
    return [_short(receiver.name, 18) for receiver in run.result.receivers]


def _short(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def _legend(figure: Figure, panel: Axes, titles: list[str]) -> None:
    labels = [_short(title, 32) for title in titles]
    figure.legend(
        panel.get_lines()[: len(labels)],
        labels,
        loc="outside upper center",
        ncols=5 if max(map(len, labels)) < 18 else 3,
        frameon=False,
    )
