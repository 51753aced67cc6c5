"""A simulation's results, with the names that `simulate --json` prints."""

import os
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, model_serializer

from layercast.lab.simulator.setting import Setting
from layercast.lab.simulator.sweep import Result
from layercast.lab.simulator.tally import ReceiverSummary, Summary
from layercast_sender.schedulers.parameters import plain
from layercast_sender.schedulers.registry import COMMON_SETTINGS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ONLY_IF_ANY = ("params", "encoding", "vary")
_TAKEN_COLUMNS = {
    *Setting.model_fields,
    *Summary.model_fields,
    *("runs", "seed", "video", "bitrate", "fps", "size", "gop", "preset", "audio_bitrate"),
}


def column_of(parameter: str) -> str:
    return f"params.{parameter}" if parameter in _TAKEN_COLUMNS else parameter


class _Sparse(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_serializer(mode="wrap")
    def _without_empty(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key: value for key, value in serialize(self).items() if value or key not in _ONLY_IF_ANY}


class SimulatedPoint(_Sparse):
    """One scheduler in one setting."""

    scheduler: str
    threshold: float | None
    selection: str | None
    fairness: float | None
    """These three are None for a scheduler that does not take them."""
    params: dict[str, Any] = {}
    runs: int
    seed: int
    setting: Setting
    encoding: dict[str, Any] = {}
    mean_layers_pct: float
    mean_layers_ci95: float | None
    min_layers_pct: float
    min_layers_ci95: float | None
    histogram: list[float]
    packets_per_gop: float
    receivers: list[ReceiverSummary]

    @classmethod
    def of(cls, result: Result) -> Self:
        point, spec = result.point, result.point.scheduler
        params = spec.params if spec else {}
        common = {key: value for key, value in (spec.settings if spec else {}).items() if key not in params}
        return cls(
            scheduler=point.name,
            **{key: common.get(key) for key in COMMON_SETTINGS},
            params=plain(params),
            runs=result.runs,
            seed=result.seed,
            setting=point.setting,
            encoding=dict(point.encoding),
            **dict(result.summary),
        )


def scheduler_settings(point: SimulatedPoint) -> dict[str, Any]:
    """By column, those that its scheduler took."""
    common = {key: value for key in COMMON_SETTINGS if (value := getattr(point, key)) is not None}
    own = {column_of(key): value for key, value in point.params.items()}
    return common | {
        key: str(value) if isinstance(value, list | dict) else value for key, value in own.items()
    }


def conditions(point: SimulatedPoint) -> dict[str, Any]:
    """By column, the settings that are not the scheduler's."""
    setting = point.setting
    losses = [low if low == high else f"{low:g}:{high:g}" for low, high in setting.loss]
    layers = [f"{round(fmean(sizes), 4):g}" for sizes in zip(*setting.layers, strict=True)]
    written = {"loss": ",".join(map(str, losses)) if losses[1:] else losses[0], "layers": ",".join(layers)}
    return dict(setting) | written | point.encoding | {"runs": point.runs, "seed": point.seed}


def rows_of(points: Sequence[SimulatedPoint]) -> list[dict[str, Any]]:
    """All with the same columns. Those of version 1 come first, for readers that count them."""
    first = ["scheduler", *COMMON_SETTINGS, "runs", "seed", "receivers", "slots", "report_every"]
    figures = [name for name in Summary.model_fields if name not in ("histogram", "receivers")]
    shares = [f"with_{layers}_layers_pct" for layers in range(max(len(each.histogram) for each in points))]
    rows = [
        conditions(point)
        | scheduler_settings(point)
        | {name: getattr(point, name) for name in ("scheduler", *figures)}
        | dict(zip(shares, point.histogram, strict=False))
        for point in points
    ]
    columns = dict.fromkeys([*first, *figures, *shares, *(name for row in rows for name in row)])
    return [{name: row.get(name) for name in columns} for row in rows]


def differing(settings: Sequence[dict[str, Any]]) -> list[str]:
    """The columns that have more than one value."""
    names = dict.fromkeys(name for each in settings for name in each)
    found = [name for name in names if len({each[name] for each in settings if name in each}) > 1]
    # A video's layers only follow from its options.
    return [name for name in found if name != "layers" or "video" not in names]


class Simulation(_Sparse, Summary):
    """Every point. The first one's figures also stand at the top, so that one point is read directly."""

    format: Literal["layercast-simulation"] = "layercast-simulation"
    version: Literal[1] = 1
    vary: list[str] = []
    points: list[SimulatedPoint]

    @classmethod
    def of(cls, results: Sequence[Result], vary: Sequence[str] = ()) -> Self:
        points = [SimulatedPoint.of(result) for result in results]
        return cls(**dict(results[0].summary), vary=list(vary), points=points)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """What `--csv` prints, for `pandas.DataFrame`."""
        return rows_of(self.points)

    def plot(self, file: str | os.PathLike[str] | None = None) -> "Figure":
        """Mean and minimum layers against the first setting varied. Saved as PDF, SVG or PNG if named."""
        from layercast.lab.simulator.plot import draw

        return draw(self.points, self.vary, None if file is None else Path(file))

    def __str__(self) -> str:
        from layercast.lab.simulator.formats import as_table

        return as_table(self.points)

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        """How a notebook shows it."""
        printer.text(str(self))
