"""How `send` and `recv` are doing, in a few lines for `display.ticking`."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from layercast.web.meter import Meter, SteadyAudience, SteadyPicture, is_weak, rate_found
from layercast_common.units import spell_delay, spell_rate
from layercast_receiver.events import ReceiverStatus
from layercast_sender.events import MemberStatus, SenderStatus

_AVERAGED_SECONDS, _SILENCE_SECONDS = 5.0, 3.0
_WEAKEST_SHOWN = 3
_PICTURES = {"full": "full picture", "small": "small picture", "none": "no picture"}


class Line(NamedTuple):
    label: str
    """Empty for a line that continues the one above. A log leaves those out."""
    text: str
    is_bad: bool = False


class SenderLines:
    def __init__(
        self, status: Callable[[], SenderStatus | None], pages: Callable[[], int] = lambda: 0
    ) -> None:
        self._status, self._pages, self._members = status, pages, SteadyAudience()
        self._sent, self._video = Meter(_AVERAGED_SECONDS), Meter(_AVERAGED_SECONDS)

    def __call__(self, now: float) -> list[Line]:
        if (status := self._status()) is None:
            return []
        self._sent.note(now, 8 * status.counters["bytes_sent"])
        self._video.note(now, 8 * status.counters["video_bytes"])
        members = self._members.follow((*status.receivers, *status.silent), now)
        weakest = sorted(filter(is_weak, members), key=lambda member: -member.weakness)[:_WEAKEST_SHOWN]
        return [
            _audience(
                members,
                self._pages(),
                is_flowing=bool(status.counters["gops"]) and not status.stalled_seconds,
            ),
            *(_member("" if place else "weakest", member) for place, member in enumerate(weakest)),
            self._link(status),
            self._bitrate(status),
        ]

    def _link(self, status: SenderStatus) -> Line:
        sent = self._sent.per_second
        if status.cap is None:
            return Line("link", f"{spell_rate(sent)}, no limit met")
        limit, whose = (found, "found") if (found := rate_found(status, sent)) else (status.cap, "allowed")
        return Line("link", f"{spell_rate(sent)}, {sent / limit:.0%} of the {spell_rate(limit)} {whose}")

    def _bitrate(self, status: SenderStatus) -> Line:
        if status.stalled_seconds:
            return Line("video", f"none from the source for {status.stalled_seconds:.0f} s", is_bad=True)
        if not status.counters["gops"]:
            return Line("video", "not started")
        chosen = status.target and status.target.bitrate
        return Line(
            "video", spell_rate(self._video.per_second) + (f", {spell_rate(chosen)} chosen" if chosen else "")
        )


class ReceiverLines:
    def __init__(self, status: Callable[[], ReceiverStatus]) -> None:
        self._status = status
        self._pictures = Meter(_AVERAGED_SECONDS)
        self._picture = SteadyPicture()

    def __call__(self, now: float) -> list[Line]:
        status = self._status()
        self._pictures.note(now, status.counters["pictures"])
        if status.last_heard is None:
            return [
                Line(
                    "sender", "none since the last stream" if status.counters["sessions"] else "not heard yet"
                )
            ]
        if now - status.last_heard > _SILENCE_SECONDS:
            return [Line("sender", f"silent for {now - status.last_heard:.0f} s", is_bad=True)]
        fps = self._pictures.per_second
        picture = self._picture.follow(status.picture if fps else "none", now)
        delay = f", delay {spell_delay(status.delay)}" if picture != "none" and status.delay else ""
        text = f"{_PICTURES[picture]}, {fps:.0f} frames/s, loss {status.loss:.0%}{delay}"
        return [Line("receiving", text, is_bad=picture != "full")]


def _audience(members: list[MemberStatus], pages: int, *, is_flowing: bool) -> Line:
    present = [member for member in members if member.state == "present"]
    pictures = Counter[str](member.picture for member in present if is_flowing)
    parts = [f"{len(present)} listening" if present or pages else "nobody is listening"]
    parts += [f"{pictures[kind]} with {name}" for kind, name in _PICTURES.items() if pictures[kind]]
    if delays := [member.delay for member in present if member.delay]:
        parts.append(f"delay up to {spell_delay(max(delays))}")
    if silent := len(members) - len(present):
        parts.append(f"{silent} silent")
    if pages:
        parts.append(f"{pages} in a browser")
    return Line("audience", ", ".join(parts), is_bad=not (present or pages))


def _member(label: str, member: MemberStatus) -> Line:
    if member.state == "silent":
        return Line(label, f"{member.name} (silent for {member.silent_seconds:.0f} s)", is_bad=True)
    loss = "loss not measured yet" if member.loss_is_assumed else f"loss {member.loss:.0%}"
    delay = f", delay {spell_delay(member.delay)}" if member.delay else ""
    text = (
        f"{member.name} ({_PICTURES[member.picture]}, {member.shown or 0:.0%} of the frames, {loss}{delay})"
    )
    return Line(label, text, is_bad=True)
