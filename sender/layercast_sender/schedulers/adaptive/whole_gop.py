"""With ample slots there is nothing to weigh: repair over the whole GOP completes everyone soonest."""

from dataclasses import dataclass

import numpy as np

from layercast_sender.schedulers.adaptive import tuning
from layercast_sender.schedulers.adaptive.forecast import Floats, Forecast


@dataclass(frozen=True, slots=True)
class Needs:
    """Repair slots for the whole GOP, by the receiver that needs most."""

    least: int
    """If all arrive."""
    likely: int
    """If an average share arrives."""
    safe: int
    """To leave hardly any chance of a shortfall."""
    safe_for_silent: int
    """The same, among those who do not report."""


def whole_gop_needs(forecast: Forecast, counted: Floats, reporting: list[bool], deviations: float) -> Needs:
    """`counted` is 0 for the receivers to leave out."""
    delivery = np.maximum(forecast.delivery, 0.01)
    at_best = expected = variance = np.zeros_like(delivery)
    for lacking, coming in zip(forecast.lacking, forecast.coming, strict=True):
        # What a lower layer has left over does not serve this one.
        at_best = np.maximum(at_best, 0) + lacking - coming
        expected = np.maximum(expected, 0) + lacking - coming * delivery
        variance = variance + coming * delivery * (1 - delivery)
    # Arrivals must exceed the shortfall by some deviations of both. One more packet allows for the skew.
    loss, squared = 1 - delivery, deviations**2
    needed = expected + np.minimum(loss / tuning.LOSS_FOR_SKEW, 1) - 0.5
    spread = np.sqrt(np.maximum(squared * (variance + loss * needed + squared * loss * loss / 4), 0))
    safe = np.ceil((needed + squared * loss / 2 + spread) / delivery)
    wanting = (counted > 0) & forecast.lacking.any(axis=0)
    safe = np.maximum(safe, at_best) * wanting
    silent = safe * ~np.array(reporting)
    least = np.maximum(np.floor(expected), at_best) * wanting
    likely = np.maximum(np.round(expected / delivery), at_best) * wanting
    return Needs(*(int(max(each.max(), 0)) for each in (least, likely, safe, silent)))
