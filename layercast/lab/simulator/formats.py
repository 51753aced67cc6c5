"""A simulation's points as a table or as CSV."""

import csv
import io
from collections.abc import Sequence

from layercast.lab.analysis.columns import as_text, inert
from layercast.lab.simulator.results import SimulatedPoint, conditions, differing, rows_of, scheduler_settings
from layercast_sender.schedulers.parameters import label_of


def as_csv(points: Sequence[SimulatedPoint]) -> str:
    rows, text = rows_of(points), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(inert, row.values()) for row in rows)
    return text.getvalue()


def as_table(points: Sequence[SimulatedPoint]) -> str:
    settings = [conditions(point) for point in points]
    swept = differing(settings)
    layers = [str(count) for count in range(max(len(point.histogram) for point in points))]
    rows = [
        ["scheduler", *(name.replace("_", " ") for name in swept), "mean %", "minimum %", "packets", *layers]
    ]
    for point, setting in zip(points, settings, strict=True):
        rows.append(
            [
                label_of(point.scheduler, scheduler_settings(point)),
                *(as_word(setting[name]) for name in swept),
                _with_interval(point.mean_layers_pct, point.mean_layers_ci95),
                _with_interval(point.min_layers_pct, point.min_layers_ci95),
                *(f"{value:.1f}" for value in (point.packets_per_gop, *point.histogram)),
                *[""] * (len(layers) - len(point.histogram)),
            ]
        )
    over = "" if "runs" in swept else f" over {points[0].runs} runs"
    seed = "" if "seed" in swept else f", seed {points[0].seed}"
    return as_text(rows) + (
        f"\n\nDecoded layers{over}{seed}, with 95% confidence intervals.\n"
        "The numbered columns give the % of receivers that decoded so many layers.\n"
    )


def as_word(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _with_interval(value: float, interval: float | None) -> str:
    return f"{value:.1f}" if interval is None else f"{value:.1f} +-{interval:.1f}"
