"""A sweep's results as a table, JSON or CSV."""

import csv
import io
from collections.abc import Sequence
from typing import Any

from layercast.lab.analysis.columns import as_text
from layercast.lab.simulator.sweep import Result

_SWEPT = ("receivers", "slots", "report_every")


def as_json(results: Sequence[Result]) -> dict[str, Any]:
    points = [
        _identity(result)
        | {"setting": result.point.setting.model_dump(mode="json")}
        | result.summary.model_dump()
        for result in results
    ]
    return {"format": "layercast-simulation", "version": 1, "points": points}


def as_csv(results: Sequence[Result]) -> str:
    """Every cell is a number or begins with an identifier, so none can be taken for a formula."""
    rows = [
        _identity(result)
        | result.point.setting.model_dump(include=set(_SWEPT))
        | result.summary.model_dump(exclude={"histogram", "receivers"})
        | {f"with_{layers}_layers_pct": share for layers, share in enumerate(result.summary.histogram)}
        for result in results
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_table(results: Sequence[Result]) -> str:
    swept = [name for name in _SWEPT if len({getattr(result.point.setting, name) for result in results}) > 1]
    layers = map(str, range(len(results[0].summary.histogram)))
    rows = [
        ["scheduler", *(name.replace("_", " ") for name in swept), "mean %", "minimum %", "packets", *layers]
    ]
    for result in results:
        summary = result.summary
        rows.append(
            [
                result.point.label,
                *(str(getattr(result.point.setting, name)) for name in swept),
                _with_interval(summary.mean_layers_pct, summary.mean_layers_ci95),
                _with_interval(summary.min_layers_pct, summary.min_layers_ci95),
                *(f"{value:.1f}" for value in (summary.packets_per_gop, *summary.histogram)),
            ]
        )
    return as_text(rows) + (
        f"\n\nDecoded layers over {results[0].runs} runs, seed {results[0].seed}, "
        "with 95% confidence intervals.\n"
        "The numbered columns give the % of receivers that decoded so many layers.\n"
    )


def _identity(result: Result) -> dict[str, Any]:
    spec = result.point.scheduler
    settings = spec.settings if spec else {}
    return {
        "scheduler": result.point.name,
        **{key: settings.get(key) for key in ("threshold", "selection", "fairness")},
        "runs": result.runs,
        "seed": result.seed,
    }


def _with_interval(value: float, interval: float | None) -> str:
    return f"{value:.1f}" if interval is None else f"{value:.1f} +-{interval:.1f}"
