"""What `demo --dashboard` adds: what each receiver really released, its video, and the controls."""

import asyncio
from typing import Any

from aiohttp import web

from layercast.dashboard.controls import Change, parse_change, scheduler_choices
from layercast.dashboard.metrics import Status
from layercast.dashboard.sender import SenderSite
from layercast.dashboard.server import refusal
from layercast.lab.runner.live import LiveRun
from layercast.lab.runner.record import Observer
from layercast_common.errors import LayercastError
from layercast_common.gop import LayeredGop
from layercast_common.text import nearest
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
        self._choices = scheduler_choices(run.scheduler)
        self._steering = asyncio.Lock()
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

    def describe(self) -> Status:
        config = self._run.sender_config
        controls = {"schedulers": self._choices, "rate": config.rate, "slots": config.slots}
        return {**super().describe(), "controls": controls}

    def routes(self) -> list[web.RouteDef]:
        return [*super().routes(), web.post("/api/control", self._post_control)]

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

    async def _post_control(self, request: web.Request) -> web.Response:
        try:
            change = parse_change(await request.read())
            async with self._steering:
                await self._apply(change)
        except LayercastError as error:
            return refusal(400, str(error))
        except web.HTTPRequestEntityTooLarge:
            return refusal(413, "the request is too large; send one change as a small JSON object")
        return web.json_response(self.status())

    async def _apply(self, change: Change) -> None:
        run = self._run
        if change.receiver is not None and change.receiver not in run.names:
            advice = nearest(change.receiver, run.names)
            raise LayercastError(f"unknown receiver {change.receiver!r:.60}; {advice}")
        spec = change.scheduler_spec(run.scheduler, self._choices)
        if spec is not None:
            await asyncio.to_thread(spec.build)  # Its first import would stall the stream.
        if spec is not None or change.rate is not None or change.slots is not None:
            run.retune(scheduler=spec, rate=change.rate, slots=change.slots)
            self._show_scheduler(run.scheduler)
        if change.receiver is not None:
            index = run.names.index(change.receiver)
            run.set_loss(index, change.loss_model(run.loss_of(index)))
