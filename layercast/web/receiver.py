"""What `recv --web` shows: the stream itself, and how well it arrives."""

from layercast.web.meter import Meter, SteadyPicture
from layercast.web.metrics import Status
from layercast.web.server import Site
from layercast_common.events import Notice
from layercast_receiver.events import GopReleased, ReceiverEvent, ReceiverStatus, SessionStarted, StreamEnded
from layercast_receiver.io.outputs import Output
from layercast_receiver.io.pipeline import Pipeline
from layercast_receiver.io.shell import ReceiverShell

_AVERAGED_SECONDS = 3.0


class ReceiverSite(Site):
    command = "layercast recv"

    def __init__(self, pipeline: Pipeline, receiver: ReceiverShell) -> None:
        super().__init__([pipeline])
        pipeline.observers.append(self._on_event)
        self._receiver = receiver
        self._frame_rate = Meter(_AVERAGED_SECONDS)
        self._picture, self._now = SteadyPicture(), 0.0
        self._pictures = 0
        self._layer_count = 0
        self._has_ended = False
        self._advice: str | None = None
        """The terminal's latest warning, until a picture comes."""

    def _on_event(self, event: ReceiverEvent) -> None:
        if isinstance(event, GopReleased):
            self._pictures += event.pictures
            self._layer_count = event.layer_count or self._layer_count
            self._advice = None if event.pictures else self._advice
        elif isinstance(event, Notice):
            self._advice = event.message if event.warning else None
        elif isinstance(event, SessionStarted | StreamEnded):
            self._has_ended, self._advice = isinstance(event, StreamEnded), None

    def sample(self, now: float) -> None:
        self._now = now
        self._frame_rate.note(now, self._pictures)

    def describe(self) -> Status:
        status = self._receiver.status()
        silence = None if status.last_heard is None else self._now - status.last_heard
        receiving = silence is not None and silence <= _AVERAGED_SECONDS
        state = self._state(status, receiving)
        is_live = state == "live"
        dropped = sum(each.dropped for each in self.feed.tiles[0].queues if isinstance(each, Output))
        return {
            "role": "receiver",
            "receiving": receiving,
            "state": state,
            "silent_seconds": round(silence, 1) if silence and state == "silent" else 0,
            "advice": self._advice if receiving else self._receiver.advice or None,
            "loss": round(status.loss, 4),
            "layers": min(status.layers, self._layer_count) if is_live else 0,
            "picture": self._picture.follow(status.picture, self._now) if is_live else "none",
            "delay": round(status.delay, 3) if is_live and status.delay else None,
            "layer_count": self._layer_count,
            "fps": round(self._frame_rate.per_second, 2),
            "counters": status.counters | {"gops_dropped": dropped},
        }

    def farewell(self, *, failed: bool) -> tuple[str, str]:
        if failed or self._has_ended:
            return super().farewell(failed=failed)
        return "stopped", "The receiver was stopped."

    def _state(self, status: ReceiverStatus, receiving: bool) -> str:
        if self._has_ended:
            return "ended"
        if not receiving:
            return "waiting" if status.last_heard is None else "silent"
        return "live" if self._frame_rate.per_second else "no-picture"
