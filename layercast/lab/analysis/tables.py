"""Results as rows of text, for the terminal and for the report."""

from collections.abc import Sequence

from layercast.lab.analysis.results import ReceiverResult, RunResult
from layercast_common.units import format_rate
from layercast_sender.config import SenderConfig

SVC_NOTE = (
    "This is SVC, and FFmpeg decodes only its base. PSNR covers the base alone, "
    "the upper layers are checked as NAL units, and a picture counts as small unless all of them arrived."
)
RECEIVER_COLUMNS = (
    "receiver",
    "loss",
    "layers",
    "frame rate",
    "picture",
    "source PSNR",
    "sent PSNR",
    "freezes",
    "check",
)
_SCHEDULER_COLUMNS = (
    "scheduler",
    "mean layers",
    "minimum",
    "pictures",
    "source PSNR",
    "sent PSNR",
    "freezes",
    "frozen",
    "airtime",
)


def receiver_rows(result: RunResult) -> list[Sequence[str]]:
    return [
        (
            receiver.name,
            f"{100 * receiver.loss:.0f}%",
            f"{receiver.mean_layers_pct:.1f}%",
            f"{receiver.fps:.1f} fps",
            _picture(receiver),
            *(_decibels(receiver) if receiver.pictures else ("-", "-")),
            str(receiver.freezes),
            "ok" if receiver.check == "ok" else "FAILED",
        )
        for receiver in result.receivers
    ]


def scheduler_table(runs: Sequence[tuple[str, RunResult]]) -> list[Sequence[str]]:
    rows = [
        (
            label,
            f"{run.mean_layers_pct:.1f}%",
            f"{run.min_layers_pct:.1f}%",
            f"{run.pictures_pct:.1f}%",
            *_decibels(run),
            str(run.freezes),
            f"{run.frozen_pct:.1f}%",
            f"{run.sent_rate / 1000:.0f} kbit/s",
        )
        for label, run in runs
    ]
    return [_SCHEDULER_COLUMNS, *rows]


def describe_pace(config: SenderConfig) -> str:
    pace = "a pace that follows the video"
    if config.slots:
        pace = f"{config.slots} slots a GOP"
    elif config.rate:
        pace = f"a rate of {format_rate(config.rate)}"
    latency = f"{1000 * config.latency:.0f} ms" if config.latency < 1 else f"{config.latency:g} s"
    return f"{pace}, {config.feedback} feedback, a deadline of {latency}"


def describe_chain(result: RunResult) -> str:
    if not result.key_pictures:
        return "Every GOP was closed."
    reasons = ", ".join(f"{count} {reason}" for reason, count in result.key_pictures.items())
    return f"GOPs were chained, with these key pictures: {reasons}."


def _picture(receiver: ReceiverResult) -> str:
    if not receiver.pictures:
        return "none"
    share = receiver.small_picture_pct
    return "full" if not share else "small" if share == 100 else f"{min(max(share, 1), 99):.0f}% small"


def _decibels(result: RunResult | ReceiverResult) -> tuple[str, str]:
    source, sent = result.source_psnr_db, result.psnr_db
    return (
        "identical" if source is None else f"{source:.1f} dB",
        "no loss" if sent is None else f"{sent:.1f} dB",
    )
