"""The figures of a run, as `report.json` holds them."""

from collections import Counter
from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from layercast.lab.analysis.quality import Viewers, psnr
from layercast.lab.runner.plan import Frozen
from layercast.lab.runner.record import RunRecord
from layercast.lab.runner.video.prepared import PreparedVideo


class ReceiverResult(Frozen):
    name: str
    loss: float
    """Injected, averaged over the GOPs for which it was present."""
    mean_layers_pct: float
    pictures: int
    pictures_pct: float
    fps: float
    psnr_db: float | None
    """Of luma against the pictures as sent, from their mean squared error. None when they are identical."""
    source_psnr_db: float | None = None
    """The same against the source, so the encoder's loss counts too. The first reports lack it."""
    freezes: int
    frozen_pictures: int
    longest_gap_pictures: int
    check: str
    """`ok`, or what the reconstruction check found."""
    small_picture_pct: float = 0.0
    """Of the time for which it was present, that in which it had the small picture, or SVC's lower layers."""


class RunResult(Frozen):
    mean_layers_pct: float
    min_layers_pct: float
    histogram: list[float]
    """The percentage of (receiver, GOP) pairs with 0, 1, 2... layers."""
    pictures_pct: float
    psnr_db: float | None
    source_psnr_db: float | None = None
    freezes: int
    frozen_pct: float
    gops: int
    pictures: int
    duration: float
    wall_time: float
    video_rate: float
    sent_rate: float
    receivers: list[ReceiverResult]
    small_picture_pct: float = 0.0
    key_pictures: dict[str, int] = Field(default_factory=dict)
    """How many began a chain, for each reason. Empty where all GOPs were closed."""

    @property
    def failures(self) -> list[ReceiverResult]:
        return [receiver for receiver in self.receivers if receiver.check != "ok"]


@dataclass(frozen=True, slots=True)
class Measures:
    """A run GOP by GOP. Tables are receivers by GOPs, with NaN where a receiver is away."""

    starts: NDArray[np.float64]
    durations: NDArray[np.float64]
    video_bytes: NDArray[np.int64]
    sent_bytes: NDArray[np.int64]
    loss: NDArray[np.float64]
    layers: NDArray[np.float64]
    layers_pct: NDArray[np.float64]
    picture: NDArray[np.str_]
    """`full`, `small` or `none`."""
    viewers: Viewers
    result: RunResult


def measure(prepared: PreparedVideo, record: RunRecord, viewers: Viewers) -> Measures:
    gops = [prepared.summary(number) for number in range(record.gops)]
    durations = np.array([gop.duration for gop in gops])
    video_bytes = np.array([gop.size for gop in gops])
    layer_counts = np.array([gop.layer_count for gop in gops])
    scored = record.scored_layers()
    present = scored >= 0
    layers = np.where(present, scored, np.nan)
    layers_pct = 100 * layers / layer_counts
    small_from, full_from = np.array([(gop.small_from, gop.full_from) for gop in gops]).T
    picture = np.where(scored >= full_from, "full", np.where(scored >= small_from, "small", "none"))
    small = (picture == "small") * durations
    loss = np.where(present, record.injected_loss(), np.nan)
    receivers = [
        ReceiverResult(
            name=plan.name,
            loss=_ratio(np.nansum(loss[row]), present[row].sum(), digits=4),
            mean_layers_pct=_ratio(np.nansum(layers_pct[row]), present[row].sum()),
            pictures=int(viewers.shown[row].sum()),
            pictures_pct=_ratio(100 * viewers.shown[row].sum(), viewers.sent[present[row]].sum()),
            fps=_ratio(viewers.shown[row].sum(), durations[present[row]].sum()),
            psnr_db=_psnr(viewers.squared_error[row].sum(), viewers.sent[present[row]].sum()),
            source_psnr_db=_psnr(viewers.source_error[row].sum(), viewers.sent[present[row]].sum()),
            freezes=int(viewers.freezes[row]),
            frozen_pictures=int(viewers.frozen[row]),
            longest_gap_pictures=int(viewers.longest_gap[row]),
            check=record.faults.get(row, "ok"),
            small_picture_pct=_ratio(100 * small[row].sum(), durations[present[row]].sum()),
        )
        for row, plan in enumerate(record.plan.receivers)
    ]
    counts = np.bincount(scored[present], minlength=layer_counts.max() + 1)
    result = RunResult(
        mean_layers_pct=_ratio(np.nansum(layers_pct), present.sum()),
        min_layers_pct=_ratio(np.nansum(np.fmin.reduce(layers_pct)), present.any(axis=0).sum()),
        histogram=[_ratio(100 * count, present.sum()) for count in counts],
        pictures_pct=_ratio(100 * viewers.shown.sum(), (viewers.sent * present).sum()),
        psnr_db=_psnr(viewers.squared_error.sum(), (viewers.sent * present).sum()),
        source_psnr_db=_psnr(viewers.source_error.sum(), (viewers.sent * present).sum()),
        freezes=int(viewers.freezes.sum()),
        frozen_pct=_ratio(100 * viewers.frozen.sum(), (viewers.sent * present).sum()),
        gops=record.gops,
        pictures=int(viewers.sent.sum()),
        duration=round(durations.sum(), 3),
        wall_time=round(record.seconds, 3),
        video_rate=_ratio(8 * video_bytes.sum(), durations.sum(), digits=0),
        sent_rate=_ratio(8 * record.total_bytes, max(durations.sum(), record.seconds), digits=0),
        receivers=receivers,
        small_picture_pct=_ratio(100 * small.sum(), (present * durations).sum()),
        key_pictures=Counter(key.reason for key in record.key_pictures),
    )
    starts = np.cumsum(durations) - durations
    sent_bytes = record.bytes_by_gop()
    return Measures(
        starts,
        durations,
        video_bytes,
        sent_bytes,
        loss,
        layers,
        layers_pct,
        picture,
        viewers,
        result,
    )


def _ratio(amount: SupportsFloat, total: SupportsFloat, digits: int = 2) -> float:
    return round(float(amount) / float(total), digits) if total else 0.0


def _psnr(squared_error: SupportsFloat, pictures: SupportsFloat) -> float | None:
    decibels = psnr(float(squared_error) / float(pictures)) if pictures else None
    return None if decibels is None else round(decibels, 2)
