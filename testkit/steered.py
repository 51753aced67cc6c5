"""A room whose video obeys the sender, as an encoder would: random bytes of the size and kind asked for.

With a `picture_delay`, each GOP is one picture.
"""

from layercast_common.gop import EncoderTarget, LayeredGop, Link
from layercast_sender.control.encoder import EncoderOptions
from layercast_sender.events import KeyPicture
from testkit.room import GOP_SECONDS, Room

_SHARES, _PICTURES = (0.7, 0.1, 0.2), (2, 2, 4)
_ENCODING_SECONDS, _LOOKAHEAD_SECONDS = 0.008, 0.15
_STARVED_SHARE, _REPEAT_BYTES = 0.1, 30
_SMALL_EVERY = 4


class SteeredRoom(Room):
    def __init__(self, losses=(), *, options=None, most=1e6, fps=30, **settings):
        """`most` is the bitrate of the best picture."""
        super().__init__(losses, **settings)
        self.most, self.is_still, self._keys = most, False, None
        self.is_prompt = self.config.delay is not None
        self.seconds = 1 / fps if self.is_prompt else GOP_SECONDS
        self._bitrate_before, self._buffered_for = most, 0.0
        self.network.run_for(0.3)
        self.network.steer_encoder(options or EncoderOptions())
        self._encoded = self._encode(self.target)

    @property
    def target(self):
        return next(event for event in reversed(self.sender_events) if isinstance(event, EncoderTarget))

    @property
    def key_reasons(self):
        return [event.reason for event in self.sender_events if isinstance(event, KeyPicture)]

    def run(self, seconds):
        """Returns the mean bitrate."""
        count = self.schedule(seconds)
        self.network.run_for(count * self.seconds)
        return (
            8 * sum(len(layer) for gop in self.sent[-count:] for layer in gop.layers) / count / self.seconds
        )

    def schedule(self, seconds):
        """As `run`, but the caller runs the network. Each GOP is encoded a little before it is sent."""
        network, count = self.network, round(seconds / self.seconds)
        lead = min(_ENCODING_SECONDS if self.is_prompt else _LOOKAHEAD_SECONDS, self.seconds / 1.5)
        for number in range(count):
            network.at(network.now + number * self.seconds, lambda: self.send(self._encoded))
            network.at(network.now + (number + 1) * self.seconds - lead, self._encode_next)
        return count

    def pictures(self, listener, seconds):
        """Of each GOP in the last `seconds`, but for those still in flight: "full", "small" or "none"."""
        end = len(self.sent) - round(3 * GOP_SECONDS / self.seconds)
        layers = {event.gop: len(event.layers) for event in listener.released}
        numbers = range(end - round(seconds / self.seconds), end)
        return [self.sent[number].picture_in(layers.get(number, 0)) for number in numbers]

    def delays(self, listener, start=0.0):
        """From capture to release, of each GOP sent `start` seconds or more after the first."""
        shown = {event.gop for event in listener.released if event.pictures}
        return [
            listener.released_at[number] - sent + gop.age if number in shown else float("inf")
            for number, (gop, sent) in enumerate(zip(self.sent, self.sent_at, strict=True))
            if self.sent_at[0] + start <= sent < self.network.now - 2 * self.config.latency
        ]

    def _encode_next(self):
        self._encoded = self._encode(self.target)

    def _encode(self, target):
        is_key = not target.chained or target.keys != self._keys
        self._keys = target.keys if target.chained else None
        shares, pictures = ((1,), (1,)) if self.is_prompt else (_SHARES, _PICTURES)
        size, small = self._size(target, is_key), target.small_bytes
        sizes = [max(size - small, size / 3) * share for share in shares]
        if self.is_prompt:
            small *= _SMALL_EVERY * (len(self.sent) % _SMALL_EVERY == 0)
        if small:
            sizes, pictures = [0.9 * small, *sizes], (sum(pictures), *pictures)
        link = Link(is_key, len(sizes) - len(shares)) if target.chained or small else None
        layers = tuple(self.rng.randbytes(round(each)) for each in sizes)
        age = _ENCODING_SECONDS if self.is_prompt else GOP_SECONDS
        if is_key:
            self._buffered_for = (
                (target.bitrate or self.most) if target.chained and not self.is_prompt else 0.0
            )
        hints = {"is_still": self.is_still, "buffered_for": self._buffered_for, "age": age}
        return LayeredGop(layers, pictures, self.seconds, link, **hints)

    def _size(self, target, is_key):
        if target.bitrate is None or not self.is_prompt:
            bitrate = min(target.bitrate_for(self.seconds, 8) or self.most, self.most)
            return bitrate * self.seconds / 8 * self.rng.uniform(0.9, 1.1)
        # As with x264, a picture stays under its share, and gets no more than the one before could have.
        bitrate = max(target.bitrate_for(self.seconds, 1), target.bitrate * is_key)
        allowed, self._bitrate_before = min(bitrate, bitrate if is_key else self._bitrate_before), bitrate
        if allowed < _STARVED_SHARE * min(target.bitrate, self.most):
            return _REPEAT_BYTES
        return min(allowed * self.rng.uniform(0.75, 0.95), self.most) * self.seconds / 8
