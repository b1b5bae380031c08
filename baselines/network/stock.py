"""What holding each program is worth to each server. All arrays are (S, N)."""

from typing import Any

import numpy as np

from baselines.network.joint_choice import Offer
from baselines.network.prospects import Sums
from mec_gym.base.arrays import Bools, Floats

# These were chosen on training seeds of the network suite.
STAY = 1 / 0.07  # the rounds that a program is expected to stay in a cache
FILLING, LONGER = 4, 4  # rounds; see `_expected_stay`
LATER_IN, LATER_OUT = 0.3, 3.0  # times a program's worth, at all servers but the keenest


def worth_of_holding(view: Any, sums: Sums, uses: Floats, before: Floats) -> Floats:
    """Next round and on, over taking the program in later by a miss or a prefetch.

    `uses` are the coming rounds', and `before` is the last estimate.
    """
    worth, most, entry = np.zeros_like(before), prefetch_prices(view), _entry(view, before)
    gains, loads = (
        np.einsum("tun,usn->tsn", uses[::-1], each) for each in (sums.gains, sums.loads)
    )
    stay = _expected_stay(view)
    if len(uses):  # what a longer stay adds beyond the horizon
        worth += gains[0] * np.minimum(round(1 / view.ending) - 1 - len(uses), stay - STAY)
    for gain, unloaded in zip(gains, np.exp(-loads), strict=True):
        later = (1 - 1 / stay) * np.minimum(worth, most)
        worth = gain + unloaded * later + (1 - unloaded) * np.minimum(later, entry)
    return worth * (view.installed == 0) * (view.size <= 1)


def lead(view: Any, worth: Floats) -> Floats:
    """What taking each program in would gain."""
    return worth - _entry(view, worth)


def offer(view: Any, worth: Floats) -> Offer:
    """Each server values a program as if the others' caches stayed as they are.

    So that they do not all take it in or drop it at once, only the keenest does so freely.
    """
    entering, gains, servers = view.cached == 0, lead(view, worth), np.arange(len(worth))[:, None]
    first_in = servers == np.where(entering, gains, -np.inf).argmax(axis=0)
    first_out = servers == np.where(entering, np.inf, gains).argmin(axis=0)
    worth = worth * np.where(
        entering, np.where(first_in, 1, LATER_IN), np.where(first_out, 1, LATER_OUT)
    )
    return Offer(
        worth - entering * view.switching_tec, worth - np.where(entering, prefetch_prices(view), 0)
    )


def prefetch_prices(view: Any) -> Floats:
    """Of entering without a miss; infinite for a private program."""
    miss_s = view.upload_bits / view.backhaul_bps[:, None] + view.generation_s
    return np.where(
        view.public > 0, view.switching_tec + view.prefetch_weight * view.beta * miss_s, np.inf
    )


def _entry(view: Any, worth: Floats) -> Floats:
    """The switching cost, and the worth of the least dense program if that must go."""
    density = np.where(view.cached > 0, worth / np.maximum(view.size, 1e-9), 1e200)
    return view.switching_tec + density.min(axis=1, keepdims=True) * view.size * ~_has_room(view)


def _expected_stay(view: Any) -> Floats:
    """Room that is still free after `FILLING` rounds is not fought over, and lasts `LONGER` for
    each round of waiting. Without this, a high switching cost keeps a cache empty for good."""
    waited = max(view.progress / view.ending - FILLING, 0)
    return STAY + LONGER * waited * (_has_room(view) & (view.cached == 0))


def _has_room(view: Any) -> Bools:
    return view.size <= view.free_space[:, None] + 1e-6
