"""A cached program is worth its expected hits, until a miss or a prefetch would bring it anyway.

All arrays are by [server, program]. `prefetch` is the whole cost of entering without a miss.
"""

from typing import Any

import numpy as np

from baselines.network.foresight.expectations import NextTask
from baselines.network.foresight.local_search import NetWorth
from mec_gym.core.arrays import Bools, Floats

# These were chosen on training seeds of the network suite.
STAY = 1 / 0.07  # A program is expected to stay in a cache for this many rounds.
FILLING, LONGER = 4, 4  # `_expected_stay` explains these numbers of rounds.
LATER_IN, LATER_OUT = 0.3, 3.0  # `net_worth` explains these factors.


def worth_of_holding(
    view: Any, prefetch: Floats, means: NextTask, uses: Floats, last_worth: Floats
) -> Floats:
    """Compute the worth backward over the coming rounds, whose tasks `uses` forecasts."""
    worth, entry = np.zeros_like(last_worth), _entry_cost(view, last_worth)
    gains = np.einsum("tun,usn->tsn", uses[::-1], means.hit_gains)
    misses = np.einsum("tun,usn->tsn", uses[::-1], means.misses)
    stay = _expected_stay(view)
    if len(uses):  # A longer stay adds hits beyond the horizon.
        worth += gains[0] * np.minimum(round(1 / view.ending) - 1 - len(uses), stay - STAY)
    for gain, no_miss in zip(gains, np.exp(-misses), strict=True):
        later = (1 - 1 / stay) * np.minimum(worth, prefetch)
        worth = gain + no_miss * later + (1 - no_miss) * np.minimum(later, entry)
    return worth * (view.installed == 0) * (view.size <= 1)


def entry_gain(view: Any, worth: Floats) -> Floats:
    """Return what each program's entry would gain."""
    return worth - _entry_cost(view, worth)


def net_worth(view: Any, prefetch: Floats, worth: Floats) -> NetWorth:
    """Subtract the cost of entering, and keep the servers from all changing at once.

    Only the server that gains most from adding or dropping a program uses its true worth. The
    others multiply that by `LATER_IN` if they lack it, and by `LATER_OUT` if they hold it.
    """
    lacks, gains = view.cached == 0, entry_gain(view, worth)
    servers = np.arange(len(worth))[:, None]
    first_in = servers == np.where(lacks, gains, -np.inf).argmax(axis=0)
    first_out = servers == np.where(lacks, np.inf, gains).argmin(axis=0)
    factor = np.where(lacks, np.where(first_in, 1, LATER_IN), np.where(first_out, 1, LATER_OUT))
    worth = worth * factor
    return NetWorth(worth - lacks * view.switching_tec, worth - np.where(lacks, prefetch, 0))


def _entry_cost(view: Any, worth: Floats) -> Floats:
    """Return the switching cost, plus the worth of the room if another program must leave."""
    density = np.where(view.cached > 0, worth / np.maximum(view.size, 1e-9), 1e200)
    return view.switching_tec + density.min(axis=1, keepdims=True) * view.size * ~_has_room(view)


def _expected_stay(view: Any) -> Floats:
    """If room is still free after `FILLING` rounds, each further round adds `LONGER` to the stay.

    Without this, a high switching cost would keep a cache empty forever.
    """
    waited = max(view.progress / view.ending - FILLING, 0)
    return STAY + LONGER * waited * (_has_room(view) & (view.cached == 0))


def _has_room(view: Any) -> Bools:
    return view.size <= view.free_space[:, None] + 1e-6
