"""How full the link is, and a warning when the video cannot fit."""

from collections import deque

from layercast_common.events import EventLog
from layercast_common.units import format_rate
from layercast_sender.audience.membership import Audience
from layercast_sender.config import SenderConfig
from layercast_sender.events import SenderEvent

_WINDOW_SECONDS = 3.0
_CHOKED_LOSS, _DEAF_LOSS = 0.55, 0.95


class Load:
    def __init__(self, log: EventLog[SenderEvent], audience: Audience) -> None:
        self._log, self._audience = log, audience
        self._samples: deque[tuple[float, int, int]] = deque()
        self.bytes_per_second = 0.0

    def review(self, rate: float, copies: int, config: SenderConfig, now: float) -> None:
        counters, samples = self._log.counters, self._samples
        samples.append((now, counters["bytes_sent"], counters["video_bytes"]))
        while now - samples[0][0] > _WINDOW_SECONDS:
            samples.popleft()
        then, sent, video = samples[0]
        if now - then < _WINDOW_SECONDS / 2:
            return
        self.bytes_per_second = (counters["bytes_sent"] - sent) / (now - then)
        video_rate = (counters["video_bytes"] - video) * 8 / (now - then)
        if config.rate is None and config.slots is None:
            self._look_for_a_bottleneck(now)
        if config.rate is None or video_rate * copies <= rate:
            return
        if copies > 1:
            self._log.tell(
                "unicast-starved",
                f"{copies} unicast copies leave {rate / copies / 1000:.0f} kbit/s each for "
                f"{video_rate / 1000:.0f} kbit/s of video; raise --rate, or use multicast",
                now,
            )
        else:
            self._log.tell(
                "link-too-slow",
                f"{video_rate / 1000:.0f} kbit/s of video does not fit in {rate / 1000:.0f} kbit/s, "
                "so upper layers are shed; raise --rate or lower --bitrate",
                now,
            )

    def _look_for_a_bottleneck(self, now: float) -> None:
        """Loss that a full link causes is made worse by repair, and every receiver suffers it."""
        loss = min((member.loss for member in self._audience.members.values()), default=0.0)
        if _CHOKED_LOSS < loss < _DEAF_LOSS:
            arriving = self.bytes_per_second * 8 * (1 - loss)
            self._log.tell(
                "all-losing",
                f"every receiver loses {loss:.0%} or more; if the link is too slow and not just noisy, "
                f"try --rate {format_rate(arriving)}",
                now,
            )
