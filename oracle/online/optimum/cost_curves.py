"""A task's expected cost, as a function of the advantage of an edge run.

    f(advantage) = E[min(cost of a local run, cost of an edge run - advantage)]

f is concave, with slopes from 0 down to -1. It is tabulated at equal steps, interpolated linearly,
and extended with those two slopes. So the value that is read is never above f.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.core.compiling import compiled, inlined
from oracle.online.distributions.tasks import TaskSamples

HIT = -1  # The last row is for a task whose program is cached.


class CostCurves(NamedTuple):
    """The function f on both sides, with a row for each missing program and one for a hit."""

    cost: Floats  # (N + 1, steps + 2, 2) The last point is stored twice.
    span: Floats  # (N + 1, 3) It has the lowest and highest advantage, and the steps per unit.


def cost_curves(samples: TaskSamples, steps: int) -> CostCurves:
    """Tabulate f for these tasks."""
    rows = len(samples.miss) + 1
    curves = CostCurves(np.zeros((rows, steps + 2, 2)), np.zeros((rows, 3)))
    _fill(samples, curves)
    return curves


@inlined
def expect(
    curves: CostCurves, row: int, after_local: float, advantage: float
) -> tuple[float, float]:
    """Return the value before a task on each side, which is after_local + f(advantage)."""
    cost, span = curves
    capped = min(advantage, span[row, 1])
    position = max(capped - span[row, 0], 0.0) * span[row, 2]
    step, excess = int(position), advantage - capped
    part, left, right = position - step, np.uint64(step), np.uint64(step + 1)
    on_phone = cost[row, left, 0] + part * (cost[row, right, 0] - cost[row, left, 0])
    on_server = cost[row, left, 1] + part * (cost[row, right, 1] - cost[row, left, 1])
    return after_local + (on_phone - excess), after_local + (on_server - excess)


@compiled
def _fill(samples: TaskSamples, curves: CostCurves) -> None:
    """Tabulate f over the usual advantages, from -2 * download to 2 * upload + miss, as means."""
    local, edge, upload, misses, download = samples
    steps, mean_local, mean_download = curves.cost.shape[1] - 2, local.mean(), download.mean()
    for row in range(len(curves.cost)):
        miss = misses[row] if row < len(misses) else np.zeros(len(local))
        from_phone, from_server = edge - local + miss + upload, edge - local + miss - download
        lowest = max(from_server.min(), -2 * mean_download)
        highest = max(min(from_phone.max(), 2 * upload.mean() + miss.mean()), lowest)
        span = lowest, highest, steps / max(highest - lowest, 1e-200)
        curves.span[row, 0], curves.span[row, 1], curves.span[row, 2] = span
        _fill_side(curves.cost[row, :, 0], mean_local, from_phone, span)
        _fill_side(curves.cost[row, :, 1], mean_local + mean_download, from_server, span)


@compiled
def _fill_side(cost: Floats, local: float, extra: Floats, span: tuple[float, float, float]) -> None:
    """Write local + mean(min(extra - advantage, 0)) at each step of the advantage."""
    (lowest, _, steps_per_unit), steps = span, len(cost) - 2
    count, total = np.zeros(steps + 2), np.zeros(steps + 2)
    for each in extra:
        first_step = int(min(max((each - lowest) * steps_per_unit + 1, 0.0), steps + 1))
        count[first_step] += 1
        total[first_step] += each - lowest
    offloaded = paid = 0.0
    for step in range(steps + 1):
        offloaded, paid = offloaded + count[step], paid + total[step]
        cost[step] = local + (paid - offloaded * step / steps_per_unit) / len(extra)
    cost[steps + 1] = cost[steps]
