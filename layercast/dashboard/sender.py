"""What `send --dashboard` shows: the audience as the sender knows it."""

import asyncio
import json
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Any, Protocol

from aiohttp import web

from layercast.dashboard import slots
from layercast.dashboard.meter import Meter
from layercast.dashboard.metrics import Status
from layercast.dashboard.server import Site, refusal
from layercast_common.gop import LayeredGop
from layercast_receiver.io.pipeline import Pipeline
from layercast_sender.events import GopClosed, MemberStatus, SenderEvent, SenderStatus, SlotSent
from layercast_sender.schedulers import SchedulerSpec

_AVERAGED_SECONDS = 2.0
_AVERAGED_GOPS = 8
_NOT_STARTED = SenderStatus(rate=0.0, gops_in_flight=0, receivers=(), counters={})


class _Sender(Protocol):
    def status(self) -> SenderStatus | None: ...


class SenderSite(Site):
    page = "dashboard.html"

    def __init__(self, scheduler: SchedulerSpec, feedback: str, tiles: Sequence[Pipeline] = ()) -> None:
        super().__init__(tiles)
        self._feedback = feedback
        self._show_scheduler(scheduler)
        self._read_status: Callable[[], SenderStatus | None] = lambda: None
        self._slots = slots.SlotLog()
        self._link = Meter(_AVERAGED_SECONDS)
        self._recent: deque[LayeredGop] = deque(maxlen=_AVERAGED_GOPS)

    def attach(self, sender: _Sender) -> None:
        self._read_status = sender.status

    def on_gop(self, gop: LayeredGop) -> None:
        if gop.duration > 0:
            self._recent.append(gop)

    def on_event(self, event: SenderEvent) -> None:
        if isinstance(event, SlotSent):
            self._slots.note_slot(event)
        elif isinstance(event, GopClosed):
            self._slots.note_closed(event)

    def sample(self, now: float) -> None:
        self._link.note(now, 8 * self._sender_status().counters.get("bytes_sent", 0))

    def describe(self) -> Status:
        status = self._sender_status()
        seconds = sum(gop.duration for gop in self._recent)
        video_bits = 8 * sum(len(layer) for gop in self._recent for layer in gop.layers)
        frame_rates = self._frame_rates()
        return {
            "role": "sender",
            "scheduler": self._scheduler,
            "feedback": self._feedback,
            "rate_cap": round(status.rate),
            "rate_used": round(self._link.per_second),
            "rate_video": round(video_bits / seconds) if seconds else 0,
            "gops_in_flight": status.gops_in_flight,
            "layer_count": len(frame_rates) - 1,
            "fps": frame_rates[-1],
            "gop_seconds": round(max((gop.duration for gop in self._recent), default=0.0), 4),
            "receivers": self._receivers(status.receivers, frame_rates),
            "counters": dict(status.counters),
        }

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/page/slots", self._get_slots)]

    def _show_scheduler(self, spec: SchedulerSpec) -> None:
        """With the settings that it takes. A fairness of None is left to the scheduler."""
        taken = spec.model_copy(update={"fairness": 0.0}).settings
        self._scheduler = {"name": spec.name, **{key: getattr(spec, key) for key in taken}}

    def _sender_status(self) -> SenderStatus:
        return self._read_status() or _NOT_STARTED

    def _frame_rates(self) -> list[float]:
        """For each number of layers. The longest recent GOP speaks, as a file's last one is often short."""
        if not self._recent:
            return [0.0]
        gop = max(reversed(self._recent), key=lambda gop: sum(gop.pictures))
        return [round(sum(gop.pictures[:held]) / gop.duration, 2) for held in range(len(gop.layers) + 1)]

    def _receivers(self, members: tuple[MemberStatus, ...], frame_rates: list[float]) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "loss": round(member.loss, 4),
                "gop": member.gop,
                "layers": member.layers,
                "fps": frame_rates[min(member.layers, len(frame_rates) - 1)],
                "pictures": member.pictures,
                "round_trip": round(member.round_trip, 5),
            }
            for name, member in zip(_distinct(member.name for member in members), members, strict=True)
        ]

    async def _get_slots(self, request: web.Request) -> web.Response:
        try:
            side = {key: int(request.query[key]) for key in ("after", "before") if key in request.query}
        except ValueError:
            return refusal(400, "after and before are GOP numbers")
        trace = self._slots.pick(**side)
        if trace is None:
            return web.json_response(None)
        text = await asyncio.to_thread(lambda: json.dumps(slots.encode(trace) | {"feedback": self._feedback}))
        return web.json_response(text=text)


def _distinct(names: Iterable[str]) -> list[str]:
    """Receivers choose their own names, but each needs its own card and its own Prometheus series."""
    taken: dict[str, None] = {}
    suffixes: dict[str, count[int]] = {}
    for name in names:
        candidate = name = name or "unnamed"
        while candidate in taken:
            candidate = f"{name} ({next(suffixes.setdefault(name, count(2)))})"
        taken[candidate] = None
    return list(taken)
