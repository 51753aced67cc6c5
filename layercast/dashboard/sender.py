"""What `send --dashboard` shows: the audience as the sender knows it, and the controls."""

import asyncio
import json
import secrets
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Protocol

from aiohttp import web

from layercast.dashboard import slots
from layercast.dashboard.controls import Change, parse_change, scheduler_choices
from layercast.dashboard.meter import Meter
from layercast.dashboard.metrics import Status
from layercast.dashboard.server import Site, refusal
from layercast.dashboard.steering import Steerable
from layercast.dashboard.warnings import WarningLog
from layercast_common.errors import LayercastError
from layercast_common.gop import LayeredGop
from layercast_common.text import nearest
from layercast_receiver.io.pipeline import Pipeline
from layercast_sender.events import GopClosed, KeyPicture, MemberStatus, SenderEvent, SenderStatus, SlotSent
from layercast_sender.schedulers import NAMES, SchedulerSpec
from layercast_sender.schedulers.parameters import plain

_AVERAGED_SECONDS = 2.0
_AVERAGED_GOPS = 8
_NOT_STARTED = SenderStatus(rate=0.0, gops_in_flight=0, receivers=(), counters={})


class _Sender(Protocol):
    def status(self) -> SenderStatus | None: ...


class SenderSite(Site):
    page = "dashboard.html"

    def __init__(self, scheduler: SchedulerSpec, feedback: str, tiles: Sequence[Pipeline] = ()) -> None:
        super().__init__(tiles)
        self.warnings = WarningLog()
        self.invitation: str | None = None
        self._run_id = secrets.token_hex(4)
        self._key_reasons = Counter[str]()
        self._feedback = feedback
        self._show_scheduler(scheduler)
        self._read_status: Callable[[], SenderStatus | None] = lambda: None
        self._steered: Steerable | None = None
        self._choices = scheduler_choices(scheduler)
        self._one_change = asyncio.Lock()
        self._slots = slots.SlotLog()
        self._link = Meter(_AVERAGED_SECONDS)
        self._recent: deque[LayeredGop] = deque(maxlen=_AVERAGED_GOPS)

    def attach(self, sender: _Sender) -> None:
        self._read_status = sender.status

    def steer(self, target: Steerable) -> None:
        self._steered, self.has_controls = target, True

    def on_gop(self, gop: LayeredGop) -> None:
        if gop.duration > 0:
            self._recent.append(gop)

    def on_event(self, event: SenderEvent) -> None:
        if isinstance(event, SlotSent):
            self._slots.note_slot(event)
        elif isinstance(event, GopClosed):
            self._slots.note_closed(event)
        elif isinstance(event, KeyPicture):
            self._key_reasons[event.reason] += 1

    def sample(self, now: float) -> None:
        self._link.note(now, 8 * self._sender_status().counters.get("bytes_sent", 0))

    def describe(self) -> Status:
        status = self._sender_status()
        return {
            "role": "sender",
            "run": self._run_id,
            "invitation": self.invitation,
            "scheduler": self._scheduler,
            "scheduler_summary": self._summary,
            "feedback": self._feedback,
            "rate_cap": round(status.rate),
            "rate_used": round(self._link.per_second),
            "rate_found": round(status.bottleneck) if status.bottleneck else None,
            "gops_in_flight": status.gops_in_flight,
            **self._stream(status),
            **self._audience(status),
            "warnings": self.warnings.describe(),
            "counters": dict(status.counters),
            **self._controls(),
        }

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/page/slots", self._get_slots), web.post("/api/control", self._post_control)]

    def _controls(self) -> Status:
        if self._steered is None:
            return {}
        config = self._steered.sender_config
        return {"controls": {"schedulers": self._choices, "rate": config.rate, "slots": config.slots}}

    def _show_scheduler(self, spec: SchedulerSpec) -> None:
        """With the settings that it takes. A fairness of None is left to the scheduler."""
        taken = spec.model_copy(update={"fairness": 0.0}).settings
        own = {key: value for key, value in taken.items() if key in spec.params and spec.name not in NAMES}
        self._scheduler = {"name": spec.name, **{key: getattr(spec, key) for key in taken if key not in own}}
        self._summary = spec.summary
        if own:
            self._scheduler["params"] = plain(own)

    def _sender_status(self) -> SenderStatus:
        return self._read_status() or _NOT_STARTED

    def _stream(self, status: SenderStatus) -> Status:
        """The longest recent GOP speaks, as a file's last one is often short."""
        gop = max(reversed(self._recent), key=lambda gop: gop.pictures_in(len(gop.layers)), default=None)
        seconds = sum(gop.duration for gop in self._recent)
        video_bits = 8 * sum(len(layer) for gop in self._recent for layer in gop.layers)
        is_live, target = gop is not None and not status.stalled_seconds, status.target
        return {
            "state": "live" if is_live else "stalled" if gop else "waiting",
            "stalled_seconds": round(status.stalled_seconds or 0, 1),
            "rate_video": round(video_bits / seconds) if is_live else 0,
            "layer_count": len(gop.layers) if gop else 0,
            "fps": round(gop.pictures_in(len(gop.layers)) / gop.duration, 2) if gop and is_live else 0.0,
            "gop_seconds": round(max((gop.duration for gop in self._recent), default=0.0), 4),
            "bitrate_chosen": round(target.bitrate) if target and target.bitrate else None,
            "chained": any(not gop.is_key for gop in self._recent),
            "small_picture": is_live and self._recent[-1].picture_in(1) == "small",
            "key_pictures": [asdict(key) for key in status.key_pictures],
            "key_picture_reasons": dict(self._key_reasons),
        }

    def _audience(self, status: SenderStatus) -> Status:
        return {
            "receivers": [self._row(member) for member in status.receivers],
            "silent_receivers": [self._row(member) for member in status.silent],
        }

    def _row(self, member: MemberStatus) -> Status:
        return {
            "name": member.name,
            "index": member.index,
            "state": member.state,
            "silent_seconds": round(member.silent_seconds, 1),
            "loss": round(member.loss, 4),
            "loss_is_assumed": member.loss_is_assumed,
            "gop": member.gop,
            "layers": member.layers,
            "picture": member.picture,
            "fps": round(member.fps, 2),
            "pictures": member.pictures,
            "shown": None if member.shown is None else round(member.shown, 4),
            "weakness": round(member.weakness, 4),
            "round_trip": round(member.round_trip, 5),
            **(_injected(*member.injected) if self.has_controls and member.controls else {}),
        }

    def _steerable_receivers(self) -> dict[str, int | None]:
        """What the steered sender calls each, or None for one that does not let its loss be set."""
        members = self._sender_status().receivers
        return {member.name: member.id if member.controls else None for member in members}

    async def _post_control(self, request: web.Request) -> web.Response:
        if self._steered is None:
            return refusal(404, "this sender has no controls; start it with --controls")
        try:
            change = parse_change(await request.read())
            async with self._one_change:
                await self._apply(change, self._steered)
        except LayercastError as error:
            return refusal(400, str(error))
        except web.HTTPRequestEntityTooLarge:
            return refusal(413, "the request is too large; send one change as a small JSON object")
        return web.json_response(self.status())

    async def _apply(self, change: Change, target: Steerable) -> None:
        spec = change.scheduler_spec(target.scheduler, self._choices)
        if spec is not None:
            await asyncio.to_thread(spec.build)  # Its first import would stall the stream.
        # Nothing waits from here on, so the receiver cannot leave with half of the change made.
        receiver = None if change.receiver is None else self._find(change.receiver)
        if spec is not None or change.rate is not None or change.slots is not None:
            target.retune(spec, change.rate, change.slots)
            self._show_scheduler(target.scheduler)
        if receiver is not None:
            target.set_loss(receiver, change.loss_model(target.loss_of(receiver)))

    def _find(self, name: str) -> int:
        receivers = self._steerable_receivers()
        if name not in receivers:
            advice = nearest(name, receivers) if receivers else "none has joined"
            raise LayercastError(f"unknown receiver {name!r:.60}; {advice}")
        if (receiver := receivers[name]) is None:
            raise LayercastError(f"{name} does not let the sender set its loss; start it with --controls")
        return receiver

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


def _injected(loss: float, burst: float) -> Status:
    return {"injected": {"loss": loss, "burst": burst}}
