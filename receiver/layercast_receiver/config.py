"""The receiver's settings."""

from pydantic import BaseModel, ConfigDict, Field, field_validator

from layercast_common.limits import MAX_NAME_BYTES, MIN_MTU
from layercast_common.loss import LossModel


class ReceiverConfig(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = ""
    index: int = Field(default=0, ge=0, le=65535)
    """Its place in the sender's matrix, and the receiver that its injected erasures are drawn for."""
    loss: LossModel = LossModel()
    seed: int = 1
    mtu: int = Field(default=1500, ge=MIN_MTU, le=65535)
    one_way: bool = False
    """Send nothing. With a key, this gives up the proof that the stream is live and not a replay."""
    controls: bool = False
    """Let the sender set the injected loss."""
    stay: bool = False
    """Outlast the end of a stream, and wait for the next."""

    @field_validator("name")
    @classmethod
    def _name_fits(cls, name: str) -> str:
        if len(name.encode()) > MAX_NAME_BYTES or not name.isprintable():
            raise ValueError(f"a name is at most {MAX_NAME_BYTES} bytes of printable text")
        return name
