"""Where a receiver stands, and why it shows nothing, in words for its user."""

from collections.abc import Callable
from enum import StrEnum

from layercast_common.events import Notice, NoticeLimiter
from layercast_common.net.route import Route
from layercast_common.protocol.envelope import ADVICE
from layercast_common.protocol.messages import host_of
from layercast_receiver.events import ReceiverEvent, SessionStarted, StreamEnded
from layercast_receiver.machine import Receiver


class State(StrEnum):
    WAITING = "waiting"
    NEEDS_CODE = "needs_code"
    WRONG_CODE = "wrong_code"
    CHOOSE = "choose"
    """There are senders, but none that it would follow unasked."""
    RECEIVING = "receiving"
    GONE = "gone"
    """Its sender has ended or fallen silent, and may come back."""


_GONE_SECONDS, _SILENCE_SECONDS = 1.5, 3.0
_FROZEN_SECONDS, _HIGH_LOSS = 5.0, 0.3
_CODE_STATES = {"wrong-code": State.WRONG_CODE, "missing-code": State.NEEDS_CODE}
_BY_MODE = {
    "multicast": "if the sender runs, check the address and --interface; failing that, use unicast",
    "broadcast": "if the sender runs, check the address, the port and --interface",
    "unicast": "check that the sender runs there, and its firewall",
}


class Diagnosis:
    def __init__(self, receiver: Receiver, tell: Callable[[Notice], None]) -> None:
        self._receiver, self._tell, self._limiter = receiver, tell, NoticeLimiter()
        self.state, self.advice = State.WAITING, "waiting for a sender"
        self._quiet_since: float | None = None
        self._has_ended = self._told_silence = self._told_frozen = False
        self._counted, self._counters = 0.0, receiver.status().counters

    def note(self, event: ReceiverEvent, now: float) -> None:
        if isinstance(event, SessionStarted):
            self._has_ended, self.state, self.advice = False, State.RECEIVING, ""
        elif isinstance(event, StreamEnded):
            self._has_ended, self._quiet_since = True, now
            self.state, self.advice = State.GONE, "the stream has ended"
            if not self._receiver.finished:
                self._tell(Notice("ended", f"{self.advice}; waiting for the next", warning=False))

    def silence(self, now: float) -> float:
        self._quiet_since = self._quiet_since or now
        return now - (self._receiver.follower.last_heard or self._quiet_since)

    def silence_line(self, route: Route, now: float) -> str:
        return f"nothing heard for {self.silence(now):.0f} s by {route}; {self.advice}"

    def review(self, route: Route, others: list[str], now: float, *, has_code: bool) -> None:
        """`others` are the senders that could be chosen."""
        follower, silence = self._receiver.follower, self.silence(now)
        reasons = sorted(follower.mismatches.reasons(now), key=lambda reason: reason not in _CODE_STATES)
        if follower.session and silence < _GONE_SECONDS:
            self.state, self.advice = State.RECEIVING, ""
        elif reasons and reasons[0] in _CODE_STATES:
            self.state, self.advice = _CODE_STATES[reasons[0]], ADVICE[reasons[0]]
            return
        else:
            has_lost_one = follower.session or self._has_ended
            self.state = State.GONE if has_lost_one else State.CHOOSE if others else State.WAITING
            causes = [ADVICE[reasons[0]]] if reasons else [*self._causes(route, has_code), *others]
            self.advice = "; ".join(causes) or _BY_MODE[route.endpoint.mode]
        if silence >= _SILENCE_SECONDS and not (self._told_silence or self._has_ended):
            self._told_silence = self.warn("silence", self.silence_line(route, now), now)
        elif silence < _SILENCE_SECONDS and self._told_silence:
            self._told_silence = False
            self._tell(Notice("heard", "the stream is heard", warning=False))
        if now >= self._counted + _FROZEN_SECONDS:
            self._review_picture(route, now)

    def warn(self, kind: str, message: str, now: float) -> bool:
        if allowed := self._limiter.allows(kind, now):
            self._tell(Notice(kind, message))
        return allowed

    def _causes(self, route: Route, has_code: bool) -> list[str]:
        if route.interface and not route.interface.is_up:
            return ["this machine's link is down, so reconnect it"]
        if self._receiver.stated_loss >= 1:
            return ["the injected loss drops every packet"]
        if sender := self._receiver.sender:
            host = host_of(sender[1])
            return [f"the sender at {host} was heard until then, so it has stopped or is out of reach"]
        if self._has_ended:
            return ["the last stream ended, and its sender has begun no other"]
        return ["no sender with this code is heard; if it runs, check the code and --interface"] * has_code

    def _review_picture(self, route: Route, now: float) -> None:
        """Warns once of a stream that is heard and too lossy to show."""
        status = self._receiver.status()
        gops, pictures = (status.counters[name] - self._counters[name] for name in ("gops", "pictures"))
        self._counted, self._counters = now, status.counters
        self._told_frozen &= not pictures
        is_frozen = self.state is State.RECEIVING and gops > 1 and not pictures
        if is_frozen and not self._told_frozen and status.loss >= _HIGH_LOSS:
            cause = f"the sender is heard, but at {status.loss:.0%} loss no picture arrives"
            is_local = route.interface and route.interface.is_loopback
            advice = "" if is_local else "; move nearer to the access point"
            self._told_frozen = self.warn("no-picture", cause + advice, now)
