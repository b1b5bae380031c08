"""A task's expected cost as a function of what an edge run would save afterwards.

That function is concave. It is tabulated at even steps and read along the chords, which lie
below it, so a value built from it errs only downward.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Floats
from mec_gym.base.compiling import compiled, inlined
from oracle.online.induction import Samples

HIT = -1  # the row of a task whose program is cached


class Curves(NamedTuple):
    """By program and side: the task's cost less the saving that it takes, at its best choice."""

    cost: Floats  # (N + 1, steps + 1, 2)
    lowest: float  # the saving at step 0
    steps_per_unit: float


def saving_range(samples: Samples) -> tuple[float, float]:
    """An edge run costs the future at most a download, and saves at most an upload and a miss."""
    return -samples.download.mean(), samples.upload.mean() + samples.miss.mean(axis=1).max()


def tabulate(samples: Samples, steps: int, span: tuple[float, float] | None = None) -> Curves:
    """The curves over a `span` of savings, by default all that can arise."""
    lowest, highest = span or saving_range(samples)
    cost = np.zeros((len(samples.miss) + 1, steps + 1, 2))
    curves = Curves(cost, float(lowest), steps / float(highest - lowest or 1))
    _fill(samples, curves)
    return curves


@inlined
def read(curves: Curves, row: int, saving: float) -> tuple[float, float]:
    """The curves of one program, from the phone and from the server."""
    cost, position = curves.cost, (saving - curves.lowest) * curves.steps_per_unit
    step = int(min(max(position, 0.0), cost.shape[1] - 2.0))
    part, left, right = position - step, np.uint64(step), np.uint64(step + 1)
    return (
        cost[row, left, 0] + part * (cost[row, right, 0] - cost[row, left, 0]),
        cost[row, left, 1] + part * (cost[row, right, 1] - cost[row, left, 1]),
    )


@compiled
def _fill(samples: Samples, curves: Curves) -> None:
    """Offloading wins for the samples whose surcharge is below the saving."""
    local, edge, upload, miss, download = samples
    rows, points, _ = curves.cost.shape
    for row in range(rows):
        for side in range(2):
            count, total = np.zeros(points + 1), np.zeros(points + 1)
            for k in range(len(local)):
                extra = edge[k] - local[k] + (-download[k] if side else upload[k])
                extra += miss[row, k] if row < len(miss) else 0.0
                position = (extra - curves.lowest) * curves.steps_per_unit
                first_win = int(min(max(position + 1, 0.0), points))
                count[first_win] += 1
                total[first_win] += extra
            stay, wins, paid = local.mean() + side * download.mean(), 0.0, 0.0
            for step in range(points):
                wins, paid = wins + count[step], paid + total[step]
                saving = curves.lowest + step / curves.steps_per_unit
                curves.cost[row, step, side] = stay + (paid - wins * saving) / len(local)
