"""What the layers of a chained GOP are worth to each receiver."""

import numpy as np

from layercast_sender.schedulers.adaptive import tuning
from layercast_sender.schedulers.adaptive.forecast import Floats
from layercast_sender.schedulers.view import ChainView, GopView


def chain_worth(view: GopView, chain: ChainView, ends: list[int], fairness: float) -> Floats:
    """By layer and receiver, where layers that end in one packet are one, and `ends` are theirs."""
    layers, usable = np.arange(len(view.layer_ends))[:, None], np.array(chain.usable)
    upper = np.array(view.layer_worth)[:, None] * (tuning.UPPER_OF_FITTED if chain.is_fitted else 1)
    below = np.where(usable > chain.base, tuning.SOUND, tuning.SMALL_PICTURE * (fairness + tuning.SOUND))
    worth = np.where(layers > chain.base, upper, np.where(layers == chain.base, tuning.CHAIN_BASE, below))
    headcount = np.array(view.headcount)
    shares = np.maximum(headcount / headcount.sum(), 1 / tuning.CROWD)
    merged = np.zeros((len(ends), len(usable)), np.float32)
    np.add.at(merged, [ends.index(end) for end in view.layer_ends], worth * (layers < usable) * shares)
    return merged
