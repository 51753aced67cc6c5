from layercast import GopView, Packet


class Windowed:
    """Codes over the most layers that every receiver should finish with `margin` packets to spare."""

    def __init__(self, margin: float = 2.0) -> None:
        self.margin = margin

    def next_packet(self, view: GopView) -> Packet | None:
        heard = [view.slots_left * (1 - loss) - self.margin for loss in view.loss]
        windows = [(1 << end) - 1 for end in view.layer_ends]  # Sets of packets are bit masks.
        chosen = 0
        for window in windows:
            lacking = [(window & ~pivots).bit_count() for pivots in view.pivots]
            if chosen and any(need > max(count, 0) for need, count in zip(lacking, heard, strict=True)):
                break
            if any(lacking):
                chosen = window
        return Packet.dense(range(chosen.bit_length())) if chosen else None
