"""The receiver's settings."""

from typing import Annotated

from pydantic import AfterValidator, Field

from layercast_common.frozen import Frozen
from layercast_common.limits import MIN_MTU
from layercast_common.loss import LossModel
from layercast_common.protocol.handshake import checked_name


class ReceiverConfig(Frozen):
    name: Annotated[str, AfterValidator(checked_name)] = ""
    index: int = Field(default=0, ge=0, le=65535)
    """Its place in the sender's matrix, and the receiver that its injected erasures are drawn for."""
    loss: LossModel = LossModel()
    seed: int = 1
    mtu: int = Field(default=1500, ge=MIN_MTU, le=65535)
    one_way: bool = False
    """Send nothing. An encrypted stream is then told from a recording by its time."""
    controls: bool = False
    """Let the sender set the injected loss."""
    sender: str = ""
    """The name or address of the open sender to follow, or `any`. By default, the first that is heard."""
    stay: bool = False
    """Outlast the end of a stream, and wait for the next."""
