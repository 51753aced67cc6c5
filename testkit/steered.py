"""A room whose video obeys the sender, as an encoder would: random bytes of the size and kind asked for."""

from layercast_common.gop import EncoderTarget, LayeredGop, Link
from layercast_sender.control.encoder import EncoderOptions
from layercast_sender.events import KeyPicture
from testkit.room import GOP_SECONDS, Room

_SHARES, _PICTURES = (0.7, 0.1, 0.2), (2, 2, 4)


class SteeredRoom(Room):
    def __init__(self, losses=(), *, options=None, most=1e6, **settings):
        """`most` is the bitrate of the best picture."""
        super().__init__(losses, **settings)
        self.most, self.is_still, self._keys = most, False, None
        self.network.run_for(0.3)
        self.network.steer_encoder(options or EncoderOptions())
        self.network.run_for(0.01)

    @property
    def target(self):
        return next(event for event in reversed(self.sender_events) if isinstance(event, EncoderTarget))

    @property
    def key_reasons(self):
        return [event.reason for event in self.sender_events if isinstance(event, KeyPicture)]

    def run(self, seconds):
        """Returns the mean bitrate."""
        count = round(seconds / GOP_SECONDS)
        for _ in range(count):
            self.feed(self._encode(self.target))
        return 8 * sum(len(layer) for gop in self.sent[-count:] for layer in gop.layers) / count / GOP_SECONDS

    def pictures(self, listener, seconds):
        """Of each GOP in the last `seconds`, but for those still in flight: "full", "small" or "none"."""
        end = len(self.sent) - 3
        layers = {event.gop: len(event.layers) for event in listener.released}
        kinds = []
        for number in range(end - round(seconds / GOP_SECONDS), end):
            link, held = self.sent[number].link, layers.get(number, 0)
            kinds.append("full" if held > (link.base if link else 0) else "small" if held else "none")
        return kinds

    def _encode(self, target):
        is_key = not target.chained or target.keys != self._keys
        self._keys = target.keys if target.chained else None
        size = min(target.bitrate or self.most, self.most) * GOP_SECONDS / 8 * self.rng.uniform(0.9, 1.1)
        sizes, pictures = [max(size - target.small_bytes, size / 3) * share for share in _SHARES], _PICTURES
        if target.small_bytes:
            sizes, pictures = [0.9 * target.small_bytes, *sizes], (8, *pictures)
        link = Link(is_key, len(sizes) - len(_SHARES)) if target.chained or target.small_bytes else None
        layers = tuple(self.rng.randbytes(round(each)) for each in sizes)
        return LayeredGop(layers, pictures, GOP_SECONDS, link, is_still=self.is_still)
