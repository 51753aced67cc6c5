"""Packets to GOPs with sound."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import takewhile
from typing import Any

from av.packet import Packet
from av.video.frame import VideoFrame

from layercast_common.errors import LayercastError
from layercast_common.events import Notice
from layercast_common.media.model import CLOCK, Gop
from layercast_sender.media.copying.copier import Copier
from layercast_sender.media.encoding.transcoder import Transcoder
from layercast_sender.media.input.added_sound import AddedSound
from layercast_sender.media.input.demuxing import Arrived, Demuxer
from layercast_sender.media.input.interleaving import Interleaver
from layercast_sender.media.input.opening import Input
from layercast_sender.media.sound import SoundReader
from layercast_sender.media.stated import Track
from layercast_sender.media.timestamps import Splicer

_SOUND_LEAD, _LONGEST_WAIT, _MOST_UNHEARD = 0.25, 3.0, 256
_LAST_PACKETS = 8
"""At its end a demuxer gives what it has of each track, so the cut packet need not be the very last."""


class Converter:
    """For one pass over an input. Every method that yields must be iterated to take effect."""

    def __init__(self, source: Input, sound: Input | None) -> None:
        self._source, self._options = source, source.options
        self.transcoder: Transcoder | None = None
        self.encodes = True
        self.end = 0
        """Of the latest GOP."""
        self.captured: float | None = None
        """When the latest picture of a live source was grabbed or arrived. None for a repeat."""
        self._held = contextlib.ExitStack()
        self._demuxer: Demuxer | None = None
        self._splicer = Splicer()
        self._pictures: Copier | Transcoder | None = None
        self._sound: SoundReader | None = None
        self._added = AddedSound(sound, source) if sound else None
        live = source.kind != "file" or bool(sound)
        self._mixer = Interleaver(with_sound=False, live=live, codec=source.options.sound_codec)
        self._latest: Gop | None = None
        self._unheard: deque[Packet[Any]] = deque()
        self._heard = -math.inf
        self._is_damaged, self._packets_since_damage = False, math.inf

    @property
    def has_filters(self) -> bool:
        return self.encodes or self._mixer.with_sound

    def open(self) -> Demuxer:
        demuxer = self._held.enter_context(contextlib.closing(Demuxer(self._source)))
        list(self._begin(demuxer))
        return demuxer

    def _begin(self, demuxer: Demuxer) -> Iterator[Gop]:
        self._demuxer, track, options = demuxer, demuxer.track, self._options
        with_sound = bool(self._mixer.with_sound or demuxer.audio or self._added)
        pictures = self.transcoder or self._choose_pictures(track, with_sound)
        self.encodes = isinstance(pictures, Transcoder)
        if isinstance(pictures, Transcoder):
            self.transcoder, self._mixer.is_prompt = pictures, options.control is not None
            yield from self._mixed(pictures.use(track, with_sound=with_sound))
        self._mixer.with_sound = with_sound
        self._pictures, self._sound = pictures, None
        if demuxer.audio:
            keep = self.transcoder is None and options.audio_bitrate is None and not track.is_trimmed
            self._sound = SoundReader(demuxer.audio, options, keep=keep, live=self._splicer.live)
            self._sound.on_damage = self._note_damage
        self._splicer.begin(demuxer.format)

    def gops(self, stopped: Callable[[], bool]) -> Iterator[Gop]:
        for arrived in takewhile(lambda _: not stopped(), self._demuxer or self.open()):
            yield from self._feed(arrived)
            self._judge_damage()
        yield from self._finish()

    def originals(self) -> Iterator[VideoFrame]:
        """In place of `gops`: the pictures that it would encode."""
        demuxer = self.open()
        if self.transcoder is not None:
            for arrived in demuxer:
                if self._mended(arrived) is not None and arrived.is_picture:
                    yield from self.transcoder.originals(arrived.packet)
            yield from self.transcoder.originals(None)

    def check_end(self) -> None:
        """After the input has ended by itself."""
        if self._demuxer and not self._source.is_live:
            ends_in_damage = self._packets_since_damage < _LAST_PACKETS
            self._is_damaged |= self._demuxer.is_cut_short(self.end / CLOCK, ends_in_damage=ends_in_damage)
            self._judge_damage()
        if not self.end:
            name = self._source.name
            raise LayercastError(f"{name} has no picture that decodes; check that a player shows it")

    def close(self) -> None:
        if self._added:
            self._added.close()
        self._held.close()
        # These refer back to us, and would keep their codecs until a full garbage collection, which is rare.
        self._demuxer = self._pictures = self._sound = self.transcoder = None

    def _feed(self, arrived: Arrived) -> Iterator[Gop]:
        if (packet := self._mended(arrived)) is None or self._pictures is None:
            return
        if arrived.is_picture:
            self.captured = arrived.at
            if self._added:
                self._added.see(packet, arrived.at)
            self._unheard.append(packet)
        elif self._sound:
            self._mixer.add_sound(self._sound.feed(packet))
            self._heard = _seconds(packet)
        while self._unheard and not self._awaits_sound():
            yield from self._mixed(self._pictures.feed(self._unheard.popleft()))

    def _end_pass(self) -> Iterator[Gop]:
        pictures, sound = self._pictures, self._sound
        self._pictures = self._sound = None
        if sound:
            self._mixer.add_sound(sound.feed(None))
        while pictures and self._unheard:
            yield from self._mixed(pictures.feed(self._unheard.popleft()))
        if pictures:
            self._add(pictures.feed(None))
        if self._splicer.live:
            yield from self._ready()

    def _finish(self) -> Iterator[Gop]:
        yield from self._end_pass()
        if self.transcoder is not None:
            self._add(self.transcoder.rest())
        yield from self._ready(ended=True)

    def _awaits_sound(self) -> bool:
        """A file may store it after its pictures. A steered encoder must not run ahead meanwhile."""
        if not (self._sound and self._options.control and self._source.kind == "file"):
            return False
        first, last = _seconds(self._unheard[0]), _seconds(self._unheard[-1])
        is_full = last - first > _LONGEST_WAIT or len(self._unheard) > _MOST_UNHEARD
        return self._heard < first + _SOUND_LEAD and not is_full

    def _mended(self, arrived: Arrived) -> Packet[Any] | None:
        self._packets_since_damage += 1
        if arrived.packet is None or arrived.packet.is_corrupt:
            self._note_damage()
        if arrived.packet is not None:
            self._splicer.mend(arrived.packet, arrived.at)
        return arrived.packet

    def _mixed(self, gops: Iterable[Gop]) -> Iterator[Gop]:
        for gop in gops:
            self._add([gop])
            yield from self._ready()

    def _add(self, gops: Iterable[Gop]) -> None:
        for gop in gops:
            if self._added:
                self._mixer.add_sound(self._added.up_to(gop))
            self._mixer.add_gop(gop)
            self._latest = gop

    def _ready(self, *, ended: bool = False) -> Iterator[Gop]:
        for gop in self._mixer.ready(ended=ended):
            self.end = gop.end
            yield gop

    def _note_damage(self) -> None:
        self._is_damaged, self._packets_since_damage = True, 0

    def _judge_damage(self) -> None:
        if self._is_damaged:
            where = f"{self._source.name} is damaged or cut short after {self.end / CLOCK:.1f} s"
            self._source.say(Notice("damaged-input", f"{where}; using what can be read"))

    def _choose_pictures(self, track: Track, with_sound: bool) -> Copier | Transcoder:
        source, options, timing = self._source, self._options, track.timing
        resamples = timing.has_timestamps and options.frame_rate not in (None, timing.frame_rate)
        if options.copy and resamples:
            raise LayercastError(f"{source.name} has its own timestamps; drop --fps or --copy")
        wants_encoder = options.encode or options.encoder_flags or options.delay or resamples
        if options.copy or (not wants_encoder and track.is_layered):
            return Copier(track, options, source.say, self._note_damage, with_sound=with_sound)
        prompt = source.kind != "file"
        return Transcoder(options, prompt=prompt, is_throttled=source.is_device, on_damage=self._note_damage)


def _seconds(packet: Packet[Any]) -> float:
    return float((packet.pts or packet.dts or 0) * (packet.time_base or 0))
