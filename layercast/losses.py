"""An audience's loss rates, as `--loss` writes them."""

from dataclasses import dataclass

from layercast_common.errors import LayercastError
from layercast_common.loss import spaced
from layercast_common.units import parse_fraction, parse_range


@dataclass(frozen=True, slots=True)
class Losses:
    """The value of `--loss`: one rate, a range `low:high`, or a list with one rate per receiver."""

    rates: tuple[float, ...]
    is_range: bool = False

    @property
    def listed_receivers(self) -> int | None:
        """The size of the audience, where a list implies one."""
        return len(self.rates) if len(self.rates) > 1 and not self.is_range else None

    def spaced(self, receivers: int) -> tuple[float, ...]:
        """One rate per receiver."""
        if self.listed_receivers not in (None, receivers):
            raise LayercastError(
                f"--loss lists {len(self.rates)} rates for {receivers} receivers; "
                f"give one for each, or --receivers {len(self.rates)}"
            )
        if self.listed_receivers:
            return self.rates
        return tuple(spaced(self.rates[0], self.rates[-1], receivers))


def parse_losses(text: str) -> Losses:
    if ":" not in text:
        return Losses(tuple(parse_fraction(part) for part in text.split(",")))
    low, high = parse_range(text)
    if low > high:
        raise LayercastError(f"the range {text!r} runs backwards; write it as {high:g}:{low:g}")
    return Losses((low, high), is_range=True)
