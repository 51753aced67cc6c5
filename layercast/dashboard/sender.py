"""What `send --dashboard` shows: the audience as the sender knows it, and the controls."""

import asyncio
import json
import secrets
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import asdict, fields
from typing import Any

from aiohttp import web

from layercast.dashboard import slots
from layercast.dashboard.controls import Change, parse_change, scheduler_choices
from layercast.dashboard.steering import Steerable
from layercast.dashboard.warnings import WarningLog
from layercast.progress import Observer
from layercast.web.meter import Meter, SteadyAudience, is_weak, rate_found
from layercast.web.metrics import Status
from layercast.web.server import Site, refusal
from layercast_common.errors import LayercastError
from layercast_common.gop import LayeredGop
from layercast_common.text import nearest
from layercast_receiver.io.pipeline import Pipeline
from layercast_sender.events import GopClosed, KeyPicture, MemberStatus, SenderEvent, SenderStatus, SlotSent
from layercast_sender.schedulers import NAMES, SchedulerSpec
from layercast_sender.schedulers.parameters import plain

_AVERAGED_SECONDS = 2.0
_NOT_STARTED = SenderStatus(rate=0.0, gops_in_flight=0, receivers=(), counters={})
_OF_A_MEMBER = [
    field.name for field in fields(MemberStatus) if field.name not in ("id", "controls", "injected")
]


class SenderSite(Site, Observer):
    page, package = "dashboard.html", "layercast.dashboard"

    def __init__(self, scheduler: SchedulerSpec, feedback: str, tiles: Sequence[Pipeline] = ()) -> None:
        super().__init__(tiles)
        self.warnings = WarningLog()
        self.invitation: str | None = None
        self._run_id = secrets.token_hex(4)
        self._key_reasons = Counter[str]()
        self._feedback = feedback
        self._show_scheduler(scheduler)
        self.read_status: Callable[[], SenderStatus | None] = lambda: None
        self._steered: Steerable | None = None
        self._choices = scheduler_choices(scheduler)
        self._one_change = asyncio.Lock()
        self._slots = slots.SlotLog()
        self._link, self._members, self._now = Meter(_AVERAGED_SECONDS), SteadyAudience(), 0.0
        self._recent: deque[LayeredGop] = deque()
        self._recent_seconds = 0.0

    def steer(self, target: Steerable) -> None:
        self._steered, self.has_controls = target, True

    def on_gop(self, gop: LayeredGop) -> None:
        if gop.duration > 0:
            self._recent.append(gop)
            self._recent_seconds += gop.duration
            while self._recent_seconds - self._recent[0].duration >= _AVERAGED_SECONDS:
                self._recent_seconds -= self._recent.popleft().duration

    def on_event(self, event: SenderEvent) -> None:
        if isinstance(event, SlotSent):
            self._slots.note_slot(event)
        elif isinstance(event, GopClosed):
            self._slots.note_closed(event)
        elif isinstance(event, KeyPicture):
            self._key_reasons[event.reason] += 1

    def sample(self, now: float) -> None:
        self._now = now
        if status := self.read_status():
            self._link.note(now, 8 * status.counters["bytes_sent"])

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
            "rate_found": round(found) if (found := rate_found(status, self._link.per_second)) else None,
            "delay": status.delay,
            "gops_in_flight": status.gops_in_flight,
            **self._stream(status),
            "receivers": [self._row(member) for member in self._members.follow(status.receivers, self._now)],
            "silent_receivers": [self._row(member) for member in status.silent],
            "warnings": self.warnings.describe(status.troubles),
            "counters": dict(status.counters),
            **self._controls(),
        }

    def routes(self) -> list[web.RouteDef]:
        return [web.post("/api/control", self._post_control)]

    async def answer(self, question: str, body: Any) -> Any:
        if question == "control":
            return await self._control(json.dumps(body).encode())
        trace = self._slots.pick(**slots.Side.model_validate(body).model_dump())
        return trace and await asyncio.to_thread(slots.encode, trace) | {"feedback": self._feedback}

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
        return self.read_status() or _NOT_STARTED

    def _stream(self, status: SenderStatus) -> Status:
        recent = self._recent
        pictures = sum(gop.pictures_in(len(gop.layers)) for gop in recent)
        is_live, target = bool(recent) and not status.stalled_seconds, status.target
        return {
            "state": "live" if is_live else "stalled" if recent else "waiting",
            "stalled_seconds": round(status.stalled_seconds or 0, 1),
            "rate_video": round(
                8 * sum(len(layer) for gop in recent for layer in gop.layers) / self._recent_seconds
            )
            if is_live
            else 0,
            "layer_count": max((len(gop.layers) for gop in recent), default=0),
            "fps": round(pictures / self._recent_seconds, 2) if is_live else 0.0,
            "gop_seconds": round(max((gop.duration for gop in recent), default=0.0), 4),
            "bitrate_chosen": round(target.bitrate) if target and target.bitrate else None,
            "chained": any(not gop.is_key for gop in recent),
            "small_picture": is_live and any(gop.picture_in(1) == "small" for gop in recent),
            "key_pictures": [asdict(key) for key in status.key_pictures],
            "key_picture_reasons": dict(self._key_reasons),
        }

    def _row(self, member: MemberStatus) -> Status:
        row = {name: _rounded(getattr(member, name)) for name in _OF_A_MEMBER}
        if self.has_controls and member.controls:
            row["injected"] = {"loss": member.injected[0], "burst": member.injected[1]}
        return row | {"is_weak": is_weak(member)}

    async def _post_control(self, request: web.Request) -> web.Response:
        try:
            await self._control(await request.read())
        except LayercastError as error:
            return refusal(400 if self.has_controls else 404, str(error))
        except web.HTTPRequestEntityTooLarge:
            return refusal(413, "the request is too large; send one change as a small JSON object")
        return web.json_response(self.status())

    async def _control(self, body: bytes) -> None:
        if self._steered is None:
            raise LayercastError("this sender has no controls; start it with --controls")
        async with self._one_change:
            await self._apply(parse_change(body), self._steered)

    async def _apply(self, change: Change, target: Steerable) -> None:
        spec = change.scheduler_spec(target.scheduler, self._choices)
        if spec is not None:
            await asyncio.to_thread(spec.build)  # Its first import would stall the stream.
        # Nothing waits from here on, so the receiver cannot leave with half of the change made.
        receiver = None if change.receiver is None else self._find(change.receiver)
        loss = None if receiver is None else change.loss_model(target.loss_of(receiver))
        if spec is not None or change.pace is not None or change.slots is not None:
            target.retune(spec, change.pace, change.slots)
            self._show_scheduler(target.scheduler)
        if receiver is not None and loss is not None:
            target.set_loss(receiver, loss)

    def _find(self, name: str) -> int:
        members = {member.name: member for member in self._sender_status().receivers}
        if name not in members:
            advice = nearest(name, members) if members else "none has joined"
            raise LayercastError(f"unknown receiver {name!r:.60}; {advice}")
        if not members[name].controls:
            raise LayercastError(f"{name} does not let the sender set its loss; start it with --controls")
        return members[name].id


def _rounded(value: object) -> object:
    """Every page is sent the whole audience several times a second."""
    return round(value, 5) if isinstance(value, float) else value
