"""The figures of a run, as `report.json` holds them. Those with defaults are absent from older reports."""

from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field

from layercast.lab.analysis.quality import Viewers, psnr
from layercast.lab.runner.record import RunRecord
from layercast.lab.runner.video.prepared import PreparedVideo
from layercast_common.frozen import Frozen
from layercast_sender.config import SenderConfig


class Figures(Frozen):
    """Of one receiver or of all, over the time for which each was present."""

    loss: float | None = None
    """The share of the video packets sent that it did not get, for whatever cause. None if none were sent."""
    mean_layers_pct: float
    pictures_pct: float
    source_psnr_db: float | None = None
    """Of luma against the source, from the mean squared error of all pictures. None if they are identical."""
    source_ssim: float | None = None
    psnr_db: float | None
    """Against the pictures as sent, which leaves out what the encoder lost."""
    freezes: int
    frozen_pct: float | None = None
    small_picture_pct: float = 0.0
    """Of the time. SVC's lower layers count as small."""
    no_picture_pct: float = 0.0
    delay: float | None = None
    """Seconds from the capture of a GOP's first picture to its release: the median over GOPs."""
    delay_p95: float | None = None
    late_pct: float = 0.0
    """Of the pictures sent, those that arrived after the delay that was set."""


class ReceiverResult(Figures):
    name: str
    pictures: int
    fps: float
    frozen_pictures: int
    longest_gap_pictures: int
    check: str
    """`ok`, or what the reconstruction check found."""


class RunResult(Figures):
    min_layers_pct: float
    """Each GOP's worst receiver. As in the mean, a GOP counts once for each receiver that was present."""
    histogram: list[float]
    """The percentage of (receiver, GOP) pairs with 0, 1, 2... layers."""
    gops: int
    pictures: int
    duration: float
    wall_time: float
    video_rate: float
    sent_rate: float
    key_pictures: dict[str, int] = Field(default_factory=dict)
    """How many began a chain, for each reason. Empty where all GOPs were closed."""
    receivers: list[ReceiverResult]

    @property
    def failures(self) -> list[ReceiverResult]:
        return [receiver for receiver in self.receivers if receiver.check != "ok"]


class SchedulerFacts(Frozen):
    """A setting that the scheduler does not take is None."""

    name: str
    threshold: float | None = None
    selection: str | None = None
    fairness: float | None = None
    params: dict[str, Any] = Field(default_factory=dict)


class SenderFacts(SenderConfig):
    """A stored report may hold settings that the sender no longer has."""

    model_config = ConfigDict(extra="allow")


class Measures:
    """A run GOP by GOP. Tables are receivers by GOPs. `layers` has NaN where a receiver is away."""

    def __init__(self, prepared: PreparedVideo, record: RunRecord, viewers: Viewers) -> None:
        gops, scored = [prepared.summary(number) for number in range(record.gops)], record.scored_layers()
        self.video_bytes, layer_counts, small_from, full_from = np.array(
            [(gop.size, gop.layer_count, gop.small_from, gop.full_from) for gop in gops]
        ).T
        self.viewers, self.durations = viewers, np.array([gop.duration for gop in gops])
        self.starts = np.cumsum(self.durations) - self.durations
        self.sent_bytes, (self.packets, self.lost) = record.bytes_by_gop(), record.packets()
        self.present = scored >= 0
        self.layers = np.where(self.present, scored, np.nan)
        self.layers_pct = 100 * self.layers / layer_counts
        self.worst_pct = np.nan_to_num(np.fmin.reduce(self.layers_pct)) * self.present.sum(0)
        """Each GOP's worst receiver, once for each that is present."""
        self.picture = np.select([scored >= full_from, scored >= small_from], ["full", "small"], "none")
        self.result = self._result(record, np.bincount(scored[self.present], minlength=max(layer_counts) + 1))

    def _result(self, record: RunRecord, by_layers: NDArray[np.intp]) -> RunResult:
        pairs, seconds = self.present.sum(), self.durations.sum()
        return RunResult(
            **self._figures(slice(None)),
            min_layers_pct=_ratio(self.worst_pct.sum(), pairs),
            histogram=[_ratio(100 * count, pairs) for count in by_layers],
            gops=record.gops,
            pictures=int(self.viewers.sent.sum()),
            duration=round(seconds, 3),
            wall_time=round(record.seconds, 3),
            video_rate=_ratio(8 * self.video_bytes.sum(), seconds, digits=0),
            sent_rate=_ratio(8 * self.sent_bytes.sum(), max(seconds, record.seconds), digits=0),
            key_pictures=record.key_pictures,
            receivers=[self._receiver(record, row) for row in range(len(record.names))],
        )

    def _receiver(self, record: RunRecord, row: int) -> ReceiverResult:
        return ReceiverResult(
            **self._figures(row),
            name=record.names[row],
            pictures=int(shown := self.viewers.shown[row].sum()),
            fps=_ratio(shown, self.durations[self.present[row]].sum()),
            frozen_pictures=int(self.viewers.frozen[row]),
            longest_gap_pictures=int(self.viewers.longest_gap[row]),
            check=record.faults.get(row, "ok"),
        )

    def _figures(self, rows: int | slice) -> dict[str, Any]:
        viewers, present, picture = self.viewers, self.present[rows], self.picture[rows]
        pictures, seconds = (viewers.sent * present).sum(), self.durations * present
        delays = viewers.delays[rows][picture != "none"]
        delay, delay_p95 = np.percentile(delays, [50, 95]).round(4) if delays.any() else (None, None)
        return {
            "loss": _ratio(self.lost[rows].sum(), sent, 4) if (sent := self.packets[rows].sum()) else None,
            "mean_layers_pct": _ratio(np.nansum(self.layers_pct[rows]), present.sum()),
            "pictures_pct": _ratio(100 * viewers.shown[rows].sum(), pictures),
            "source_psnr_db": decibels(viewers.source_error[rows].sum(), pictures),
            "source_ssim": _ratio(pictures - viewers.dissimilarity[rows].sum(), pictures, 4),
            "psnr_db": decibels(viewers.squared_error[rows].sum(), pictures),
            "freezes": int(viewers.freezes[rows].sum()),
            "frozen_pct": _ratio(100 * viewers.frozen[rows].sum(), pictures),
            "small_picture_pct": _ratio(100 * seconds[picture == "small"].sum(), seconds.sum()),
            "no_picture_pct": _ratio(100 * seconds[picture == "none"].sum(), seconds.sum()),
            "delay": delay,
            "delay_p95": delay_p95,
            "late_pct": _ratio(100 * viewers.late[rows].sum(), pictures),
        }


def _ratio(amount: SupportsFloat, total: SupportsFloat, digits: int = 2) -> float:
    return round(float(amount) / float(total), digits) if total else 0.0


def decibels(squared_error: SupportsFloat, pictures: SupportsFloat) -> float | None:
    """PSNR from the sum of the pictures' mean squared errors."""
    found = psnr(float(squared_error) / float(pictures)) if pictures else None
    return None if found is None else round(found, 2)
