"""A run's figures. What never happened takes infinitely long."""

import math
from statistics import fmean

import numpy as np

from benchmarks.harness.playback import FPS
from benchmarks.harness.processes import WORST_STALL
from benchmarks.picture.cases import LINK, ROOM_SIZE, Case
from benchmarks.picture.judge import WARM_UP, Verdict, due
from benchmarks.picture.run import Capture, Counts
from benchmarks.picture.sources import PICTURES, SECONDS

Figures = dict[str, float]

_STEADY_SECONDS = 2
_FULL_SHARE = 0.85


def figures_of(case: Case, capture: Capture, verdicts: list[Verdict]) -> Figures:
    room = verdicts[:ROOM_SIZE]
    figures = {
        "psnr_mean_db": fmean(verdict.psnr for verdict in room),
        "psnr_worst_db": min(verdict.psnr for verdict in room),
        "longest_freeze": max(map(_longest_freeze, room)),
        "shown_worst_pct": min(verdict.shown for verdict in room),
        "video_kbits": max(sum(len(each.data) for each in got) for got in capture.arrivals) * 8e-3 / SECONDS,
        "sent_mbits": rate(capture.sent, WARM_UP, SECONDS) / 1e6,
    }
    if case.halved:
        halved, doubled = capture.changes
        figures["moving_again_s"] = max(moving_again(verdict.freezes, halved) for verdict in room)
        figures["full_rate_s"] = full_rate(capture.passed, doubled)
    if case.tcp:
        both, tcp = (100 * rate(counts, WARM_UP, SECONDS) / LINK for counts in (capture.passed, capture.tcp))
        figures |= {"video_share_pct": both - tcp, "tcp_share_pct": tcp}
    for ninth in verdicts[ROOM_SIZE:]:
        if case.join:
            figures["first_picture_s"] = ninth.first_picture - capture.changes[0]
        else:
            figures |= {"ninth_psnr_db": ninth.psnr, "ninth_longest_freeze": _longest_freeze(ninth)}
    stall = capture.stall
    if readings := [each for each in capture.readings if WARM_UP <= each.time <= SECONDS]:
        seconds, _, video, reports, beacons = map(float, np.subtract(readings[-1], readings[0]))
        figures["air_pct"] = 100 * (video + reports + beacons) / seconds
        figures |= {"video_air_pct": 100 * video / seconds, "report_air_pct": 100 * reports / seconds}
        stall = max(stall, *(each.behind for each in readings))
    return figures | {"stall_s": stall, "lag_s": capture.lag}


def disturbed(figures: Figures) -> bool:
    """The machine woke an idle process late, or ns-3 or the sender's encoder fell behind."""
    return max(figures["stall_s"], figures["lag_s"]) > WORST_STALL


def rate(counts: Counts, start: float, end: float) -> float:
    """In bits a second."""
    before, after = np.interp([start, end], *np.transpose(counts))
    return float(8 * (after - before) / (end - start))


def moving_again(freezes: list[range], change: float) -> float:
    """Seconds from a change until the screen begins 2 s without a freeze."""
    moving = change
    for freeze in freezes:
        if due(freeze.start) < moving + _STEADY_SECONDS:
            moving = max(moving, due(freeze.stop) if freeze.stop < PICTURES else math.inf)
    return moving - change


def full_rate(passed: Counts, change: float) -> float:
    """Seconds from a change until the link begins a second in which it is 85% full."""
    waits = (step / FPS for step in range(int((SECONDS - 1 - change) * FPS)))
    return next(
        (wait for wait in waits if rate(passed, change + wait, change + wait + 1) >= _FULL_SHARE * LINK),
        math.inf,
    )


def _longest_freeze(verdict: Verdict) -> float:
    return max(map(len, verdict.freezes), default=0)
