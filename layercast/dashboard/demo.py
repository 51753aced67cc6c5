"""What `demo --dashboard` adds: what each receiver really released, and its video."""

from typing import Any

from layercast.dashboard.sender import SenderSite
from layercast.lab.runner.live import LiveRun
from layercast.lab.runner.record import Observer
from layercast_common.gop import LayeredGop
from layercast_receiver.events import GopReleased
from layercast_receiver.io.pipeline import Pipeline
from layercast_sender.events import MemberStatus, SenderEvent

_SILENT_SECONDS = 2.0


class DemoSite(SenderSite, Observer):
    wants_layers = True

    def __init__(self, run: LiveRun) -> None:
        super().__init__(run.scheduler, run.sender_config.feedback, [Pipeline() for _ in run.names])
        self._run = run
        self._read_status = run.sender_status
        self.steer(run)
        self._gops = [-1] * len(run.names)
        self._layers = [0] * len(run.names)
        self._pictures = [0] * len(run.names)
        self._seconds_unanswered = [0.0] * len(run.names)
        run.observe(self)

    def gop_sent(self, number: int, gop: LayeredGop) -> None:
        self.on_gop(gop)
        patience = self._run.sender_config.latency + gop.duration + _SILENT_SECONDS
        for index in range(len(self._layers)):
            self._seconds_unanswered[index] += gop.duration
            if self._seconds_unanswered[index] > patience:
                self._layers[index] = 0

    def sender_event(self, event: SenderEvent) -> None:
        self.on_event(event)

    def gop_released(self, receiver: int, event: GopReleased) -> None:
        self._gops[receiver], self._layers[receiver] = event.gop, len(event.layers)
        self._pictures[receiver] += event.pictures
        self._seconds_unanswered[receiver] = 0.0
        self.feed.tiles[receiver].take(event)

    def _receivers(self, members: tuple[MemberStatus, ...], frame_rates: list[float]) -> list[dict[str, Any]]:
        round_trips = {member.name: member.round_trip for member in members}
        rows = []
        for index, name in enumerate(self._run.names):
            injected, status = self._run.loss_of(index), self._run.receiver_status(index)
            rows.append(
                {
                    "name": name,
                    "loss": round(status.loss, 4) if status else 0.0,
                    "gop": self._gops[index],
                    "layers": self._layers[index],
                    "fps": frame_rates[min(self._layers[index], len(frame_rates) - 1)],
                    "pictures": self._pictures[index],
                    "round_trip": round(round_trips.get(name, 0.0), 5),
                    "injected": {"loss": injected.mean_rate, "burst": injected.burst},
                }
            )
        return rows

    def _steerable_receivers(self) -> dict[str, int | None]:
        return {name: index for index, name in enumerate(self._run.names)}
