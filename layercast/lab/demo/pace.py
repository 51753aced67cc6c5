"""The demo's pace: the paper's 25 slots, unless the video could not arrive whole in them."""

import logging
import math
from statistics import fmean

from layercast.lab.runner.video.prepared import PreparedVideo
from layercast_common.limits import MAX_LATENCY
from layercast_common.protocol.envelope import SealedEnvelope, ip_overhead
from layercast_common.protocol.layout import cut
from layercast_sender.config import SenderConfig

PAPER_SLOTS = 25

_PAPER_PACKETS = 18.18
_SPARE_SLOTS = 1.1
_LATENCY_PER_GOP = 1.5
_PATIENCE = 3.0
_SLOW_ANSWERS_A_SECOND = 500

_log = logging.getLogger("layercast")


def fit_to_video(
    config: SenderConfig, prepared: PreparedVideo, receivers: int, *, patient: bool, as_send: bool
) -> SenderConfig:
    """Choose the pace and the latency where `config` does not. Refuses a GOP that no pace could send.

    A patient run gets a latency in which even a slow machine gives each GOP all its slots. One that
    goes as `send` would send it gets no slots.
    """
    room = config.mtu - ip_overhead(config.ipv6) - SealedEnvelope.overhead
    gops = range(len(prepared))
    packets = [cut(prepared.gop(number), padded=True, room=room).layer_ends[-1] for number in gops]
    slots, latency = config.slots, config.latency
    if slots is not None and slots < max(packets):
        message = "%d of %d GOPs cannot arrive whole with --slots %d; %d would fit them all"
        _log.warning(message, sum(count > slots for count in packets), len(gops), slots, max(packets))
    elif slots is None and config.rate is None and not as_send:
        slots = _slots_for(packets)
    if "latency" not in config.model_fields_set:
        latency = max(latency, _LATENCY_PER_GOP * max(prepared.summary(number).duration for number in gops))
    if patient and slots:
        latency = max(latency, _PATIENCE, slots * receivers / _SLOW_ANSWERS_A_SECOND)
    return SenderConfig(
        **config.model_dump() | {"slots": slots, "latency": min(round(latency, 3), MAX_LATENCY)}
    )


def _slots_for(packets: list[int]) -> int:
    """A larger video gets the paper's share of repair."""
    largest = max(packets)
    if largest <= PAPER_SLOTS:
        return PAPER_SLOTS
    slots = math.ceil(max(_SPARE_SLOTS * largest, fmean(packets) * PAPER_SLOTS / _PAPER_PACKETS))
    _log.info(
        "GOPs have up to %d packets, so each gets %d slots; --slots sets another number", largest, slots
    )
    return slots
