"""What the report's plots show. Each panel stands alone, so that it fits a phone."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from layercast.lab.analysis.results import Measures
from layercast.lab.analysis.tables import COLUMNS
from layercast.lab.charts import against, lines_of
from layercast.lab.experiment.page.changes import Marker
from layercast.lab.experiment.run import Findings
from layercast.lab.experiment.tables import ExperimentResults
from layercast.lab.plots import Axis, Heat, Panel, Series

Values = NDArray[Any]

PSNR_CEILING = 50.0
KINDS = {"none": "#22262c", "small": "#f5b942", "full": "#2a7fbf"}
LOSS_SCALE, LAYERS_SCALE = "Reds", "viridis"
MAX_NAMED = 24

_MAX_POINTS = 120
_NAME_ENDS = 8


def summary_panels(results: ExperimentResults) -> Iterator[Panel]:
    """Against the first key that was varied, or else a row for each scheduler."""
    across, *others = list(results.schedulers[0].setting) or [""]
    lines = lines_of(results.summary, others)
    for key in ("source_psnr_db", "source_ssim", "mean_layers_pct", "frozen_pct"):
        title = ", ".join(filter(None, [COLUMNS[key].title, COLUMNS[key].unit.strip()]))
        panel = against(lines, key, title, across, label=across)
        yield replace(panel, y=rows_of([*panel.y.names.values()], across)) if panel.y.names else panel


class Plots:
    """Of one trial. Each public method gives the panels of one section."""

    def __init__(self, found: Findings, changes: Sequence[Marker]) -> None:
        self._results = found.results
        self._runs = {result.label: run for result, run in zip(found.results, found.measures, strict=True)}
        self._marks = {change.time: change.mark for change in changes if change.mark}
        self._time = Axis("seconds", (0, found.results[0].duration))
        self._receivers = rows_of([each.name for each in found.results[0].receivers])

    def layers(self) -> Iterator[Panel]:
        axis = Axis("layers, %", (-2, 103))
        yield self._lines(
            "Mean of the receivers", lambda run: _share(run, np.nansum(run.layers_pct, 0)), axis
        )
        yield self._lines("Worst receiver of each GOP", lambda run: _share(run, run.worst_pct), axis)

    def layers_by_receiver(self) -> Iterator[Panel]:
        label, run = next(iter(self._runs.items()))
        yield self._map(f"Loss, under {label}", run, _per_bin(run, 100 * run.lost, run.packets), LOSS_SCALE)
        for label, run in self._runs.items():
            yield self._map(
                label, run, _per_bin(run, np.nan_to_num(run.layers_pct), run.present), LAYERS_SCALE
            )

    def picture_by_receiver(self) -> Iterator[Panel]:
        for label, run in self._runs.items():
            kinds = np.select(
                [~run.present, run.picture == "small", run.picture == "full"], [np.nan, 50, 100]
            )
            yield self._map(label, run, np.fmin.reduceat(kinds, _bins(run), axis=1), [*KINDS.values()])

    def quality(self) -> Iterator[Panel]:
        def over_time(run: Measures) -> Values:
            error = _per_bin(run, run.viewers.source_error.sum(0), run.viewers.sent * run.present.sum(0))
            return np.asarray(np.minimum(10 * np.log10(255**2 / np.maximum(error, 1e-9)), PSNR_CEILING))

        yield self._lines("All receivers", over_time, Axis("source PSNR, dB"))
        yield self._dots("Each receiver", lambda each: each.source_psnr_db or PSNR_CEILING, "source PSNR, dB")

    def waits(self) -> Iterator[Panel]:
        yield self._dots("Longest gap", lambda each: each.longest_gap_pictures, "pictures missed")
        yield self._dots("Delay, 95th percentile", lambda each: 1000 * (each.delay_p95 or np.nan), "ms")

    def airtime(self) -> Iterator[Panel]:
        def rate(run: Measures, sizes: Values) -> Values:
            # The last GOP's bytes run on to its deadline, so they are no rate.
            counted = np.arange(len(sizes)) < max(1, len(sizes) - 1)
            return _per_bin(run, sizes * counted * 8e-3, run.durations * counted)

        top = max(
            np.nanmax(rate(run, np.fmax(run.sent_bytes, run.video_bytes))) for run in self._runs.values()
        )
        axis = Axis("kbit/s", (0, 1.08 * max(top, 1)))
        yield self._lines("All that was sent", lambda run: rate(run, run.sent_bytes), axis)
        yield self._lines("The video alone", lambda run: rate(run, run.video_bytes), axis)

    def _lines(self, title: str, values: Callable[[Measures], Values], axis: Axis) -> Panel:
        series = [
            Series(
                label, _per_bin(run, run.starts + run.durations / 2, run.durations > 0), values(run), hue=hue
            )
            for hue, (label, run) in enumerate(self._runs.items())
        ]
        return Panel(series, title, self._time, axis, marks=self._marks)

    def _dots(self, title: str, value: Callable[[Any], float], unit: str) -> Panel:
        series = []
        for hue, result in enumerate(self._results):
            rows = np.arange(len(result.receivers)) + 1 + 0.6 * ((hue + 0.5) / len(self._results) - 0.5)
            series.append(
                Series(result.label, list(map(value, result.receivers)), rows, kind="dots", hue=hue)
            )
        return Panel(series, title, Axis(unit), self._receivers)

    def _map(self, title: str, run: Measures, values: Values, colours: str | list[str]) -> Panel:
        heat = Heat(np.append(run.starts[_bins(run)], run.durations.sum()), values, colours)
        return Panel((), title, self._time, self._receivers, heat, self._marks)


def rows_of(names: Sequence[str], label: str = "") -> Axis:
    """From the top. Long names lose their middle, and get their number if they then look alike."""
    limits = (len(names) + 0.5, 0.5)
    if len(names) > MAX_NAMED:
        return Axis(label or "receiver, in the order of the tables", limits, whole=True)
    cuts = [
        name if len(name) <= 2 * _NAME_ENDS else f"{name[:_NAME_ENDS]}\u2026{name[-_NAME_ENDS:]}"
        for name in names
    ]
    return Axis(
        label, limits, {row: cut + f" #{row}" * (cuts.count(cut) > 1) for row, cut in enumerate(cuts, 1)}
    )


def _bins(run: Measures) -> Values:
    """Of about a second, since one GOP alone is too noisy to read. A short run gets finer ones."""
    gops = len(run.starts)
    return np.arange(0, gops, max(1, min(round(1 / run.durations.mean()), gops // 8), gops // _MAX_POINTS))


def _per_bin(run: Measures, amounts: Values, totals: Values) -> Values:
    amount, total = (np.add.reduceat(each.astype(float), _bins(run), axis=-1) for each in (amounts, totals))
    return np.asarray(amount / np.where(total > 0, total, np.nan))


def _share(run: Measures, sums: Values) -> Values:
    return _per_bin(run, sums, run.present.sum(0))
