"""Sound from a second input, put on the pictures' clock.

Two live inputs share no clock but ours. Each is taken to be on time when its packets come soonest after
their timestamps, and that is measured all along, so that two crystals do not drift apart. Sound that is all
there at once, such as a file's, starts with the first picture.
"""

from __future__ import annotations

from collections import deque
from typing import Any

from av.packet import Packet

from layercast_common.media.model import CLOCK, Gop
from layercast_common.media.sound import Timed
from layercast_common.net.loop import clock
from layercast_sender.media.input import opening
from layercast_sender.media.input.connecting import Absent, Closed, Connection, Ended, Presence
from layercast_sender.media.input.demuxing import Arrived, Demuxer
from layercast_sender.media.input.opening import Input
from layercast_sender.media.sound import SoundReader
from layercast_sender.media.timestamps import Lag

_LAG_SECONDS = 3
_SETTLE_SECONDS = 0.3
"""After a break, packets come in a burst that tells nothing of when they were made."""
_BREAK_SECONDS = 0.5
_TOLERANCE = 0.012
_LEAD_SECONDS = 0.1
"""The sound's encoder holds some back."""
_TOO_OLD_SECONDS = 1.0
_STORED_SECONDS = 5.0
"""No live source is this far ahead of our clock."""
_MOST_WAITING = 4096
_FILE_SECONDS = 10.0


class AddedSound:
    def __init__(self, source: Input, pictures: Input) -> None:
        self._source, self._pictures = source, pictures
        self._presence = Presence(source.name, pictures.say, "sound")
        self._connection: Connection | None = None
        self._reader: SoundReader | None = None
        self._waiting: deque[tuple[Packet[Any], float, float]] = deque()
        """Each with its start and its end."""
        self._picture_lag, self._lag = Lag(_LAG_SECONDS), Lag(_LAG_SECONDS)
        self._is_stored, self._has_ended = source.kind == "file", False
        self._start: float | None = None
        self._shift: float | None = None
        self._since = self._last_arrival = self._last_end = self._first_lag = 0.0

    @property
    def is_playing(self) -> bool:
        return self._presence.is_here and self._reader is not None

    def see(self, picture: Packet[Any], arrival: float) -> None:
        """Note when a picture came."""
        if self._connection is None:
            self._connection = Connection(self._source)
            self._last_arrival = clock()
        time = picture.dts if picture.pts is None else picture.pts
        if time is not None and picture.time_base:
            self._picture_lag.add(arrival, float(time * picture.time_base))

    def up_to(self, gop: Gop) -> list[Timed]:
        start, until = gop.start / CLOCK, gop.end / CLOCK + _LEAD_SECONDS
        coded: list[Timed] = []
        while True:
            coded += self._collect()
            self._align(gop)
            while self._waiting and self._reader and self._shift is not None:
                packet, time, end = self._waiting[0]
                if time + self._shift > until:
                    return coded
                self._waiting.popleft()
                if end + self._shift > start - _TOO_OLD_SECONDS:
                    self._reader.shift = self._shift
                    coded += self._reader.feed(packet)
            if self._has_ended and self._reader and not self._waiting:
                coded, self._reader = coded + self._reader.feed(None), None
            if self._has_ended or self._source.kind != "file":
                return coded

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._reader = None

    def _collect(self) -> list[Timed]:
        coded: list[Timed] = []
        connection = self._connection
        while connection and not self._has_ended and len(self._waiting) < _MOST_WAITING:
            must_wait = self._source.kind == "file" and not self._waiting
            if (event := connection.get(_FILE_SECONDS if must_wait else 0)) is None:
                break
            if isinstance(event, Demuxer):
                coded += self._reader.feed(None) if self._reader else []
                self._begin(event)
            elif isinstance(event, Arrived) and event.packet is not None:
                self._arrive(event.packet, event.at)
            elif isinstance(event, Absent):
                self._presence.miss(event.cause)
            elif isinstance(event, Closed) and connection.comes_back and not event.changed:
                self._presence.lose()
            elif isinstance(event, Ended):
                self._end(event.error)
            if (
                self._is_stored
                and self._waiting
                and self._waiting[-1][2] - self._waiting[0][1] > _STORED_SECONDS
            ):
                break
        is_silent = clock() - self._last_arrival > opening.STALL_SECONDS
        if connection and is_silent and not (self._is_stored or self._has_ended or self._waiting):
            if self._presence.is_here and self._source.command:
                connection.reopen()
            self._presence.lose()
        return coded

    def _begin(self, demuxer: Demuxer) -> None:
        stream = demuxer.audio
        assert stream is not None
        self._reader = SoundReader(stream, self._pictures.options, keep=False, live=True)
        stated = stream.start_time is not None and stream.time_base
        self._start = float((stream.start_time or 0) * (stream.time_base or 0)) if stated else None
        self._waiting.clear()
        self._lag, self._last_end = Lag(_LAG_SECONDS), 0.0

    def _arrive(self, packet: Packet[Any], arrival: float) -> None:
        self._presence.find()
        time = self._last_end if packet.pts is None else float(packet.pts * packet.time_base)
        end = time + float((packet.duration or 0) * packet.time_base)
        broken = max(abs(time - self._last_end), arrival - self._last_arrival) > _BREAK_SECONDS
        if not self._is_stored and (broken or not self._lag):
            if abs(time - self._last_end) > _BREAK_SECONDS:
                self._waiting.clear()
            self._lag, self._shift, self._since = Lag(_LAG_SECONDS), None, arrival
            self._first_lag = arrival - end
        self._lag.add(arrival, end)
        self._last_arrival, self._last_end = arrival, end
        self._waiting.append((packet, time, end))
        if (
            self._source.kind == "pipe"
            and not self._is_stored
            and self._first_lag - self._lag.least > _STORED_SECONDS
        ):
            self._is_stored, self._shift = True, None
            self._source.is_live = False

    def _end(self, error: Exception | None) -> None:
        if error is not None:
            raise error
        self._has_ended = True
        self._is_stored |= self._shift is None
        if not self._is_stored:
            self._presence.lose(f"{self._source.name} has ended; the pictures go on in silence")

    def _align(self, gop: Gop) -> None:
        if self._is_stored:
            if self._shift is None and self._waiting:
                self._shift = gop.start / CLOCK - (
                    self._waiting[0][1] if self._start is None else self._start
                )
        elif self._lag and self._picture_lag and clock() - self._since > _SETTLE_SECONDS:
            self._source.is_live = True
            # What a screen shows came, on average, half a picture before it was grabbed.
            age = self._pictures.is_screen / float(2 * gop.frame_rate)
            shift = self._lag.least - self._picture_lag.least + age
            if self._shift is None or abs(shift - self._shift) > _TOLERANCE:
                self._shift = shift
