"""The greedy packing offers the intervals one by one, and holds each that still fits."""

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled
from oracle.core.clock import Deadline
from oracle.single.packing.types import Packing

_BLOCK = 256
_INTERVALS_PER_CALL = 250_000  # The clock is read after this many intervals.


def by_density(packing: Packing) -> Ints:
    """Order the intervals by saving / (size * rows), with the largest first."""
    room = packing.size * (packing.stop - packing.first)
    return np.argsort(room / (packing.saving + 1e-100), kind="stable")


def fit_in_order(packing: Packing, order: Ints, deadline: Deadline | None = None) -> Bools:
    """Return which intervals are held, if they are offered in this order until the deadline."""
    held = np.zeros(len(packing.size), np.bool_)
    load, blocks = np.zeros(packing.num_rows), np.zeros((packing.num_rows // _BLOCK + 1, 2))
    for start in range(0, len(order), _INTERVALS_PER_CALL):
        part = order[start : start + _INTERVALS_PER_CALL]
        offered = packing.first[part], packing.stop[part], packing.size[part]
        fits = np.ones(len(part), np.bool_)
        _fit(*offered, packing.limit, load, blocks, fits)
        held[part] = fits
        if deadline and deadline.passed:
            break
    return held


@compiled
def _fit(
    first: Ints, stop: Ints, size: Floats, limit: float, load: Floats, blocks: Floats, fits: Bools
) -> None:
    """Row r's load is blocks[r // _BLOCK, 0] + load[r]. blocks[b, 1] is b's largest `load`."""
    for k in range(len(first)):
        for placing in (False, True):
            row, room = first[k], fits[k]
            while room and row < stop[k]:
                block = row // _BLOCK
                whole = row % _BLOCK == 0 and row + _BLOCK <= stop[k]
                if not placing:
                    peak = blocks[block, 0] + (blocks[block, 1] if whole else load[row])
                    room = peak + size[k] <= limit
                elif whole:
                    blocks[block, 0] += size[k]
                else:
                    load[row] += size[k]
                    blocks[block, 1] = max(blocks[block, 1], load[row])
                row += _BLOCK if whole else 1
            fits[k] = room
