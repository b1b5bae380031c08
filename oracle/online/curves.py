"""A task's expected cost as a function of what an edge run would save afterwards.

That function is concave, with slopes from 0 down to -1. It is tabulated at even steps, read along
the chords, and continued with those two slopes, so a value built from it errs only downward.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Floats
from mec_gym.base.compiling import compiled, inlined
from oracle.online.induction import Samples

HIT = -1  # the row of a task whose program is cached


class Curves(NamedTuple):
    """By program and side: the task's cost less the saving that it takes, at its best choice."""

    cost: Floats  # (N + 1, steps + 2, 2) the last point is there twice
    span: Floats  # (N + 1, 3) the lowest and highest saving, and the steps per unit between them


def tabulate(samples: Samples, steps: int) -> Curves:
    """The curves of every program, and of a hit."""
    rows = len(samples.miss) + 1
    curves = Curves(np.zeros((rows, steps + 2, 2)), np.zeros((rows, 3)))
    _fill(samples, curves)
    return curves


@inlined
def read(curves: Curves, row: int, saving: float) -> tuple[float, float]:
    """The curves of one program, from the phone and from the server."""
    cost, span = curves
    capped = min(saving, span[row, 1])
    position = max(capped - span[row, 0], 0.0) * span[row, 2]
    step = int(position)
    part, left, right = position - step, np.uint64(step), np.uint64(step + 1)
    on_phone = cost[row, left, 0] + part * (cost[row, right, 0] - cost[row, left, 0])
    on_server = cost[row, left, 1] + part * (cost[row, right, 1] - cost[row, left, 1])
    return on_phone - (saving - capped), on_server - (saving - capped)


@compiled
def _fill(samples: Samples, curves: Curves) -> None:
    """An edge run costs the future at most a download, and saves at most an upload and a miss."""
    local, edge, upload, misses, download = samples
    steps, stay, fetch = curves.cost.shape[1] - 2, local.mean(), download.mean()
    for row in range(len(curves.cost)):
        miss = misses[row] if row < len(misses) else np.zeros(len(local))
        from_phone, from_server = edge - local + miss + upload, edge - local + miss - download
        lowest = max(from_server.min(), -2 * fetch)
        highest = max(min(from_phone.max(), 2 * upload.mean() + miss.mean()), lowest)
        span = lowest, highest, steps / max(highest - lowest, 1e-200)
        curves.span[row, 0], curves.span[row, 1], curves.span[row, 2] = span
        on_phone, on_server = (
            _mean_gain(from_phone, span, steps),
            _mean_gain(from_server, span, steps),
        )
        for step in range(steps + 2):
            curves.cost[row, step, 0] = stay + on_phone[step]
            curves.cost[row, step, 1] = stay + fetch + on_server[step]


@compiled
def _mean_gain(surcharge: Floats, span: tuple[float, float, float], steps: int) -> Floats:
    """The mean of min(surcharge - saving, 0) at each step."""
    lowest, _, steps_per_unit = span
    count, total, gain = np.zeros(steps + 2), np.zeros(steps + 2), np.zeros(steps + 2)
    for extra in surcharge:
        first_win = int(min(max((extra - lowest) * steps_per_unit + 1, 0.0), steps + 1))
        count[first_win] += 1
        total[first_win] += extra - lowest
    wins = paid = 0.0
    for step in range(steps + 1):
        wins, paid = wins + count[step], paid + total[step]
        gain[step] = gain[step + 1] = (paid - wins * step / steps_per_unit) / len(surcharge)
    return gain
