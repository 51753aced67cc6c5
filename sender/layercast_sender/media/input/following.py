"""A live source as one unbroken stream, whatever it does.

One converter, with one clock, outlasts every pass. When pictures stop, the last one is repeated. When
everything stops, the stream rests until the source is back. Each is said once.
"""

from collections.abc import Callable, Iterator

import av

from layercast_common.errors import LayercastError
from layercast_common.events import Notice
from layercast_common.media.model import CLOCK, Gop
from layercast_common.net.loop import clock
from layercast_sender.media.input import opening
from layercast_sender.media.input.connecting import Absent, Closed, Connection, Ended, Event, Presence
from layercast_sender.media.input.converting import Converter
from layercast_sender.media.input.demuxing import Arrived, Demuxer
from layercast_sender.media.input.opening import Input

_TICK = 0.02
_STALE_SHARE, _STALE_SECONDS = 1 / 3, 0.4
"""Of the delay, or without one: how long a captured picture may wait for the encoder."""
_PATIENCE, _HELD_PICTURES = 0.25, 3
"""How long a picture may be overdue: some jitter, and the pictures that a demuxer and a decoder hold back."""
_SETTLE_SECONDS = 2.0
"""Damage this near to a start or a break comes with it, and is no news."""
_MOST_UNDECODED_SECONDS = 12.0
_LONG_STILL = 60.0
"""A pipe that was still before is not worth a warning for every slide."""


class Follower(Converter):
    """Its spans are counted in seconds of waiting, so that a slow encoder never looks like a slow source."""

    def __init__(self, source: Input, sound: Input | None) -> None:
        super().__init__(source, sound)
        self._connection, self._say = Connection(source), source.say
        self._held.callback(self._connection.close)
        self._presence = Presence(source.name, source.say, "source")
        self._last_packet = self._last_picture = self._last_break = 0.0
        self._last_sound: float | None = None
        self._damaged_at: float | None = None
        self._decoded, self._was_still = 0, False
        self._most_age = source.options.delay * _STALE_SHARE if source.options.delay else _STALE_SECONDS
        self._may_skip = False
        self._form: object = None

    @property
    def _now(self) -> float:
        return self._source.waited

    def gops(self, stopped: Callable[[], bool]) -> Iterator[Gop]:
        source, connection = self._source, self._connection
        while not stopped() and not isinstance(event := connection.get(_TICK), Ended):
            self._splicer.live = source.is_live
            if self.transcoder:
                self.transcoder.is_live = source.is_live
            try:
                yield from self._take(event)
                if source.is_live:
                    yield from self._keep_going(event)
            except (LayercastError, av.FFmpegError) as error:
                if not (source.is_live and self.end):
                    raise
                self._presence.lose(f"{source.name} cannot be converted ({error}); opening it again")
                self._pictures = self._sound = None  # The rest of this pass is ignored.
                connection.reopen()
            self._judge_damage()
        yield from self._finish()
        if not stopped() and isinstance(event, Ended) and event.error:
            raise event.error

    def _take(self, event: Event | None) -> Iterator[Gop]:
        source = self._source
        if isinstance(event, Arrived):
            if not self._is_stale(event):
                yield from self._feed(event)
            if event.packet is not None and self._pictures:
                self._arrived(event)
        elif isinstance(event, Demuxer):
            self._last_break, self._last_picture, self._last_sound = self._now, self._now, None
            self._may_skip = source.is_device and event.track.stream.codec_context.codec.intra_only
            yield from self._begin(event)
        elif isinstance(event, Closed):
            self._last_break = self._now
            if event.changed and not source.is_screen:
                self._say(Notice("source-changed", f"{source.name} has changed its tracks; following it"))
            elif self._connection.comes_back and not event.changed:
                self._presence.lose()
            yield from self._end_pass() if event.changed or source.is_live else self._finish()
        elif isinstance(event, Absent):
            self._presence.miss(event.cause)

    def _is_stale(self, event: Arrived) -> bool:
        """The encoder was busy when it came, and for so long that it would be only delay."""
        was_waiting = self._now == self._last_packet and event.is_picture
        return self._may_skip and was_waiting and clock() - event.at > self._most_age

    def _arrived(self, event: Arrived) -> None:
        transcoder, name = self.transcoder, self._source.name
        self._last_packet = self._now
        if self._presence.find():
            self._last_break = self._last_picture = self._now
            self._last_sound = None
        if not event.is_picture:
            self._last_sound = self._now
        elif transcoder is None or transcoder.decoded != self._decoded:
            self._last_picture = self._now
        elif self._source.is_live and self._now - self._last_picture > _MOST_UNDECODED_SECONDS:
            self._last_picture = self._now
            self._say(Notice("source-changed", f"no picture of {name} decodes; opening it again"))
            self._connection.reopen()
        if transcoder and transcoder.form:
            if self._form not in (None, transcoder.form):
                change = f"{name} has changed the size or shape of its pictures; they are fitted to the first"
                self._say(Notice("source-changed", change))
            self._decoded, self._form = transcoder.decoded, transcoder.form

    def _keep_going(self, event: Event | None) -> Iterator[Gop]:
        transcoder, splicer, name = self.transcoder, self._splicer, self._source.name
        yield from self._release_sound()
        patience = _PATIENCE + _HELD_PICTURES * (transcoder.step if transcoder else 0)
        silent, stall = self._now - self._last_packet, max(opening.STALL_SECONDS, patience)
        until = None if splicer.front is None else float(splicer.front) - patience
        if event is None and silent > patience:
            until, self._last_break = splicer.wait(clock(), patience), self._now
        # An open pipe has a writer that lives, and may be showing a still screen.
        is_pipe = self._source.kind == "pipe" and not self._source.is_network
        if silent > stall and not is_pipe:
            if self._presence.is_here and self._source.command:
                self._connection.reopen()
            self._presence.lose()
            if not (self._added and self._added.is_playing):
                yield from self._mixed(transcoder.rest() if transcoder else ())
                return
        if transcoder and until is not None and self._now - self._last_picture > patience:
            self.captured = None
            yield from self._mixed(transcoder.hold(round(until * CLOCK)))
        if not (self._presence.is_here and self.end):
            return
        still = f"{name} gives no new pictures; the last one stays"
        if silent > (_LONG_STILL if self._was_still else stall):
            self._presence.lose(still)
            self._was_still = True
        elif self._now - self._last_picture > stall and silent < patience:
            self._say(Notice("source-still", still))
        if self._last_sound is not None and self._last_picture - self._last_sound > stall:
            self._say(Notice("sound-gap", f"the sound of {name} has stopped; the pictures go on"))

    def _release_sound(self) -> Iterator[Gop]:
        """Give the sound that has come, if the next picture is too far off to carry it."""
        if self._latest and self._mixer.with_sound:
            self.captured = None
            if self._added:
                self._mixer.add_sound(self._added.up_to(self._latest))
            yield from self._ready()

    def _judge_damage(self) -> None:
        if not self._source.is_live:
            super()._judge_damage()
        elif self._now - self._last_break < _SETTLE_SECONDS:
            self._is_damaged, self._damaged_at = False, None
        elif self._damaged_at is None:
            self._damaged_at = self._now if self._is_damaged else None
        elif self._now - self._damaged_at > _SETTLE_SECONDS:
            super()._judge_damage()
