"""How full the link is, and a warning, with a value that works, when the video cannot fit."""

from collections import deque

from layercast_common.events import EventLog
from layercast_common.units import format_rate, spell_rate
from layercast_sender.audience.health import DEAF_LOSS
from layercast_sender.audience.membership import Audience
from layercast_sender.events import SenderEvent
from layercast_sender.transmit.pace import Pace
from layercast_sender.transmit.service import Service

_WINDOW_SECONDS = 3.0
_CHOKED_LOSS = 0.55
_HEADROOM = 1.35
"""For headers, uneven GOPs and bad luck."""


class Load:
    def __init__(self, log: EventLog[SenderEvent], audience: Audience, service: Service) -> None:
        self._log, self._audience, self._service = log, audience, service
        self._samples: deque[tuple[float, int, int]] = deque()
        self.bytes_per_second = 0.0

    def review(self, pace: Pace, now: float) -> None:
        counters, samples = self._log.counters, self._samples
        samples.append((now, counters["bytes_sent"], counters["video_bytes"]))
        while now - samples[0][0] > _WINDOW_SECONDS:
            samples.popleft()
        then, sent, video = samples[0]
        if now - then < _WINDOW_SECONDS / 2:
            return
        self.bytes_per_second = (counters["bytes_sent"] - sent) / (now - then)
        # The rate control gets the first seconds of video to itself.
        if pace.finds_rate and video:
            self._note_shared_loss(now)
        if pace.cap is not None and video < counters["video_bytes"]:
            self._check_fit(
                pace, pace.cap, 8 * (counters["video_bytes"] - video) / max(now - then, pace.gop_seconds), now
            )

    def _check_fit(self, pace: Pace, cap: float, video: float, now: float) -> None:
        # A GOP that lasts longer than the latency must be sent faster than it plays.
        haste = max(1, pace.gop_seconds / pace.window_seconds)
        if video * haste * pace.copies <= cap or (self._service.adjusts_bitrate and pace.config.rate is None):
            return
        need = haste * pace.copies * _HEADROOM / self._service.delivery
        lower = "lower --bitrate to" if self._service.asks_for_keys else "encode it again, with --bitrate"
        ways = [f"{lower} {format_rate(cap / need)}"]
        if pace.config.rate is not None:
            ways.insert(0, f"raise --rate to {format_rate(video * need)}")
        if video * need / haste <= cap:
            ways.insert(0, f"use --latency {1.5 * pace.gop_seconds:.1f}s")
        if pace.copies > 1:
            cause = f"{pace.copies} unicast copies leave {spell_rate(cap / pace.copies)} each for"
            line = f"{cause} {spell_rate(video)} of video; {', or '.join(ways)}, or use multicast"
            self._log.tell("unicast-starved", line, now)
            return
        when = f" in GOPs of {pace.gop_seconds:.1f} s" if haste > 1 else ""
        has_base = self._service.base_packets * pace.slot_seconds(pace.payload_bytes) <= pace.window_seconds
        effect = "upper layers are shed" if has_base else "even base layers miss their deadline"
        cause = f"{spell_rate(video)} of video{when} does not fit in {spell_rate(cap)}"
        self._log.tell("link-too-slow", f"{cause}, so {effect}; {', or '.join(ways)}", now)

    def _note_shared_loss(self, now: float) -> None:
        """A policer ahead of noise can hide from the rate control."""
        members = self._audience.members.values()
        loss = min((0 if member.loss_is_assumed else member.loss for member in members), default=0.0)
        if _CHOKED_LOSS < loss < DEAF_LOSS:
            arriving = self.bytes_per_second * 8 * (1 - loss)
            self._log.tell(
                "all-losing",
                f"every receiver loses {loss:.0%} or more; if the link is too slow and not just noisy, "
                f"try --rate {format_rate(arriving)}",
                now,
            )
