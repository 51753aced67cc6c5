"""The sender's settings."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from layercast_common.frozen import Frozen
from layercast_common.limits import MAX_LATENCY, MAX_RECEIVERS, MIN_DELAY, MIN_MTU

MAX_SLOTS = 0xFFFF
"""Of one GOP."""
USUAL_LOSS = 0.2
CAPTURE_DELAY = 0.1
"""The default for the screen and for camera devices."""


class SenderConfig(Frozen):
    rate: float | None = Field(default=None, ge=1000)
    """Bits a second, over everything emitted. With neither this nor `slots`, the pace follows the video."""
    slots: int | None = Field(default=None, gt=0, le=MAX_SLOTS)
    """Video packets a GOP, as in the paper."""
    latency: float = Field(default=0.5, ge=0.02, le=MAX_LATENCY)
    """From a GOP being encoded to its deadline."""
    delay: float | None = Field(default=None, ge=MIN_DELAY, le=MAX_LATENCY)
    """From a picture's capture to its deadline. It replaces `latency`, which is then the same."""
    may_take_latency: bool = False
    """Take more time than that when the path turns out to need it."""
    feedback: Literal["lockstep", "periodic"] = "periodic"
    fixed_slots: bool = False
    """Under `rate`, give each GOP the slots of its own duration alone. `slots` implies it."""
    padded: bool | None = None
    """Pad each layer to whole packets. By default, only with fixed slots."""
    mtu: int = Field(default=1500, ge=MIN_MTU, le=65535)
    ipv6: bool = False
    unicast: bool = False
    """Send a copy to each receiver that has proved its address, not one to a group."""
    origin: int = Field(default=0, ge=0, lt=1 << 32)
    """By which receivers know a restart of this sender from another sender."""
    wait_for: int = Field(default=0, ge=0, le=MAX_RECEIVERS)
    assumed_loss: float = Field(default=USUAL_LOSS, ge=0, lt=1)
    """The loss to protect against while nobody reports, as on a one-way link."""
    true_loss: bool = False
    """Believe the injected loss that each receiver states, as the paper does, instead of estimating."""
    everyone_reports: bool = False
    """Let no receiver hold back its reports, however large the audience."""
    trace_slots: bool = False
    """Emit an event for every slot."""

    @model_validator(mode="before")
    @classmethod
    def _delay_bounds_latency(cls, given: dict[str, Any]) -> dict[str, Any]:
        delay = given.get("delay")
        is_valid = isinstance(delay, int | float) and MIN_DELAY <= delay <= MAX_LATENCY
        return given | {"latency": delay} if is_valid else given

    @model_validator(mode="after")
    def _one_pace(self) -> Self:
        if self.rate is not None and self.slots is not None:
            raise ValueError("give a rate or slots, not both")
        return self

    def paced(self, rate: float | Literal["auto"] | None, slots: int | None) -> Self:
        """With another pace, if one is given."""
        if rate is None and slots is None:
            return self
        pace = {"rate": None if rate == "auto" else rate, "slots": slots}
        return self.model_validate(self.model_dump() | pace)

    def for_capture(self) -> Self:
        """With the default delay of a screen or a camera, unless a time was given or GOPs have own slots."""
        if self.delay or not (self.may_take_latency and self.shares_slots and self.feedback == "periodic"):
            return self
        return self.model_validate(self.model_dump() | {"delay": CAPTURE_DELAY})

    @property
    def shares_slots(self) -> bool:
        return self.slots is None and not self.fixed_slots

    @property
    def time_setting(self) -> str:
        """The name of the one that bounds a picture's time."""
        return "delay" if self.delay else "latency"

    @property
    def pads_layers(self) -> bool:
        return not self.shares_slots if self.padded is None else self.padded
