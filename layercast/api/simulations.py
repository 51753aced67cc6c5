"""`layercast simulate` from Python."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from layercast.api.calling import plain_errors
from layercast.api.choosing import Choices, as_list, as_several, as_varied
from layercast.lab.simulator import Simulation
from layercast.lab.simulator.figures import TIMED
from layercast.lab.simulator.simulation import figures_named
from layercast.lab.simulator.study import LISTS, SETTINGS, Study
from layercast_common.errors import LayercastError
from layercast_sender.media.options import VideoOptions


def simulate(
    scheduler: Choices = "ew-idnc",
    *,
    params: Mapping[str, Any] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    threshold: float | Iterable[float] | None = None,
    selection: str | Iterable[str] | None = None,
    fairness: float | Iterable[float] | None = None,
    receivers: int | Iterable[int] | Sequence[Mapping[str, Any]] | None = None,
    slots: int | Iterable[int] | None = None,
    loss: float | str | tuple[float, float] | list[float] | None = None,
    burst: float | None = None,
    shared_loss: float | str | None = None,
    shared_burst: float | None = None,
    trace: str | os.PathLike[str] | None = None,
    erasures: ArrayLike | Callable[[int, int, int], object] | None = None,
    estimate_loss: bool = False,
    layers: Sequence[float] | None = None,
    layer_worth: Sequence[float] | None = None,
    report_every: int | Iterable[int] | None = None,
    report_delay: int | None = None,
    report_loss: float | str | None = None,
    video: str | os.PathLike[str] | None = None,
    bitrate: float | str | None = None,
    fps: float | None = None,
    size: tuple[int, int] | None = None,
    gop: int | None = None,
    copy: bool = False,
    runs: int | None = None,
    seed: int = 1,
    timing: bool = False,
    per_slot: bool = False,
    workers: int = 1,
    cluster: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    figure: str | Sequence[str] | None = None,
    cdf: bool = False,
    overwrite: bool = False,
) -> Simulation:
    """Measure schedulers on simulated receivers, in every combination of the values given.

    The arguments are those of `layercast simulate`, and None is its default: the paper's setting. `loss` is a
    rate, a tuple `(low, high)` to draw from, or a list with a rate for each receiver. `receivers` may
    list classes, as dictionaries. `erasures` is true for each loss: an array by run, receiver and slot, or a
    function of those three. Raises LayercastError for bad input.
    """
    arguments = {name: value for name, value in locals().items() if name in SETTINGS and value is not None}
    if video is not None and layers is not None:
        raise LayercastError("a video has its own layers; give video or layers, not both")
    arguments = ({} if erasures is None or callable(erasures) else _sizes(erasures)) | arguments
    store = None if checkpoint is None else Path(checkpoint)
    with plain_errors():
        given = axes_of(arguments, params or {})
        study = Study(as_several(scheduler), given, as_varied(vary), VideoOptions(copy=copy), erasures)
    figures = figures_named(figure)
    if plot is not None:
        from layercast.lab.plots import check_target

        check_target(Path(plot), [store, *study.inputs], overwrite=overwrite)
    timing = timing or TIMED in figures
    simulation = study.run(
        timing=timing, per_slot=per_slot, workers=workers, cluster=cluster, checkpoint=store
    )
    if plot is not None:
        simulation.plot(plot, figure=figures, cdf=cdf, overwrite=overwrite)
    return simulation


def axes_of(settings: Mapping[str, Any], params: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The values of each setting and parameter. Classes of receivers are one value together."""
    axes = {name: as_list(value) if name in LISTS else [value] for name, value in settings.items()}
    if any(isinstance(each, Mapping) for each in axes.get("receivers", ())):
        axes["receivers"] = [axes["receivers"]]
    return axes | {f"params.{name}": [value] for name, value in params.items()}


def _sizes(erasures: ArrayLike) -> dict[str, int]:
    """What its shape says, for the arguments that are left out."""
    try:
        return dict(zip(("slots", "receivers", "runs"), (*np.shape(erasures)[::-1], 1), strict=False))
    except ValueError:
        raise LayercastError("the rows of erasures differ in length; make them equal") from None
