"""Rates, durations, sizes, fractions and DSCP marks, as people write them."""

import math
import re

from layercast_common.errors import LayercastError

_QUANTITY = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)\s*([a-z/%]*)", re.ASCII)
_RATE_UNITS = {
    prefix + unit: scale
    for prefix, scale in {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}.items()
    for unit in ("", "bit", "bit/s", "bps")
}
_DURATION_UNITS = {"": 1.0, "s": 1.0, "ms": 1e-3, "m": 60.0, "min": 60.0, "h": 3600.0}
_DSCP_NAMES = {
    "EF": 46,
    **{f"CS{level}": 8 * level for level in range(8)},
    **{f"AF{level}{drop}": 8 * level + 2 * drop for level in range(1, 5) for drop in range(1, 4)},
    **{str(number): number for number in range(64)},
}


def _quantity(text: str, units: dict[str, float]) -> float | None:
    match = _QUANTITY.fullmatch(text.strip().lower())
    if match is None or match[2] not in units:
        return None
    scale = units[match[2]]
    # Dividing keeps 35% equal to 0.35, where multiplying by 0.01 would not.
    value = float(match[1]) * scale if scale >= 1 else float(match[1]) / round(1 / scale)
    return value if math.isfinite(value) else None


def parse_rate(text: str) -> float:
    """Bits a second, above zero."""
    rate = _quantity(text, _RATE_UNITS)
    if rate is None or rate <= 0:
        raise LayercastError(
            f"{text!r:.60} is not a rate above zero; give bits a second, such as 640k or 2.5M"
        )
    return rate


def parse_duration(text: str) -> float:
    """Seconds, zero included. A bare number is seconds."""
    seconds = _quantity(text, _DURATION_UNITS)
    if seconds is None or seconds < 0:
        raise LayercastError(f"{text!r:.60} is not a duration; give one such as 500ms, 2s or 5min")
    return seconds


def parse_fraction(text: str) -> float:
    fraction = _quantity(text, {"": 1.0, "%": 0.01})
    if fraction is None or not 0 <= fraction <= 1:
        raise LayercastError(f"{text!r:.60} is not between 0 and 1; give a fraction such as 0.2 or 20%")
    return fraction


def parse_range(text: str) -> tuple[float, float]:
    """`low:high`, or one fraction for both."""
    low, mark, high = text.partition(":")
    high = high if mark else low
    if ("%" in low) != ("%" in high):
        # One percent sign may be meant for both ends.
        shared = [f"{end.strip().removesuffix('%')}%" for end in (low, high)]
        bare = parse_fraction(shared["%" in low])
        if bare and parse_fraction(shared[0]) <= parse_fraction(shared[1]):
            raise LayercastError(
                f"{text!r:.60} has one percent sign for two ends; give it to both, as in "
                f"{':'.join(shared):.60}, or to neither"
            )
    return parse_fraction(low), parse_fraction(high)


def parse_size(text: str) -> tuple[int, int]:
    """Width and height."""
    match = re.fullmatch(r"(\d{1,6})\s*[x\u00d7]\s*(\d{1,6})", text.strip().lower(), re.ASCII)
    if match is None or not int(match[1]) or not int(match[2]):
        raise LayercastError(f"{text!r:.60} is not a picture size; give WIDTHxHEIGHT, such as 352x288")
    return int(match[1]), int(match[2])


def parse_dscp(text: str) -> int:
    if (dscp := _DSCP_NAMES.get(text.strip().upper())) is None:
        raise LayercastError(f"{text!r} is not a DSCP; give 0 to 63, or a name such as AF41, CS5 or EF")
    return dscp


def format_rate(rate: float) -> str:
    """Short, and in the form that `parse_rate` reads."""
    return f"{rate / 1e6:.1f}M" if rate >= 1e7 else f"{rate / 1e3:.0f}k"


def spell_rate(rate: float) -> str:
    return f"{rate / 1e6:.2f} Mbit/s" if rate >= 1e6 else f"{rate / 1e3:.0f} kbit/s"


def spell_delay(seconds: float) -> str:
    return f"{1000 * seconds:.0f} ms"


def round_up(seconds: float) -> float:
    """To a time worth suggesting."""
    return math.ceil(10 * seconds) / 10
