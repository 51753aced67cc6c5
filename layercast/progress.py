"""How a long job tells what it is doing. These tell nobody; the command line and the dashboard show it."""

from collections.abc import Sequence

from layercast_common.gop import LayeredGop
from layercast_receiver.events import GopReleased
from layercast_sender.events import SenderEvent


class Observer:
    """Follows a run. It is called on the sender's event loop, so it must return quickly."""

    wants_layers = False
    """Otherwise each layer that a receiver released is empty here."""

    def on_gop(self, gop: LayeredGop) -> None:
        pass

    def on_event(self, event: SenderEvent) -> None:
        pass

    def gop_released(self, receiver: int, event: GopReleased) -> None:
        pass


class Progress(Observer):
    def begin(self, stage: str, total: int | None = None, receivers: Sequence[str] = ()) -> None:
        """A stage that is a run names its receivers, and advances with each GOP that it observes."""

    def advance(self, steps: int = 1) -> None:
        pass
