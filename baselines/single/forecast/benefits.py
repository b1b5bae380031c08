"""The benefits of having the data at the edge and of a hit, over a sample of recent costs.

A task's *advantage* is what an edge run saves, with the next state but without moving the input.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.single.forecast.chain import FittedChain, backward, dot, total
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, in_any_order, inlined, without_allocation
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD

_COST_PRIOR = 15  # The median saving weighs as much as this many tasks (from training seeds).
_SWEEPS = 3  # Each fit runs this many sweeps of value iteration.
_HIT = -math.inf  # As a reference miss cost, it makes every miss free.


class _Sample(NamedTuple):
    """The sampled tasks, without the part of each cost that depends on the program."""

    saving: Floats  # It is the saving at the edge, minus the program's mean saving.
    miss: Floats  # It is the miss cost, minus the program's reference miss cost.
    upload: Floats
    download: Floats
    best_case: float  # best_case = max(saving - miss + download)


@without_allocation
def fill_cache(held: Bools, order: Ints, size: Floats, limit: float) -> None:
    """Add programs in this order until one has no room. Skip those larger than the cache."""
    room = limit
    for j in range(len(held)):
        room -= held[j] * size[j]
    for j in order:
        if not held[j] and size[j] <= 1:
            room -= size[j]
            if room < 0:
                return
            held[j] = True


@compiled
def fit_benefits(
    chain: FittedChain, costs: Floats, typical: float, miss: Floats, held: Bools, benefit: Floats
) -> Floats:
    """Update the edge's `benefit` in place, and return each program's gain from a hit.

    `costs` are those of the chain's last tasks, and `typical` is their median saving.
    """
    programs = chain.programs[-len(costs) :]
    saving = _mean_savings(programs, costs, typical, len(miss))
    sample, value = _sample(programs, costs, saving), np.zeros(len(miss))
    download = total(sample.download) / len(costs)
    for _ in range(_SWEEPS):
        for j in range(len(miss)):
            advantage = saving[j] + benefit[j]
            from_phone, from_edge = _gains(sample, advantage, _HIT if held[j] else miss[j])
            value[j] = from_edge - from_phone - download
        backward(chain, value, benefit)
    return _hit_gains(sample, saving, typical, miss, dot(benefit, chain.popularity))


@compiled
def _mean_savings(programs: Ints, costs: Floats, typical: float, count: int) -> Floats:
    saving, tasks = np.zeros(count), np.zeros(count)
    for task in range(len(costs)):
        saving[programs[task]] += costs[task, LOCAL] - costs[task, EDGE] - typical
        tasks[programs[task]] += 1
    for j in range(count):
        saving[j] = typical + saving[j] / (tasks[j] + _COST_PRIOR)
    return saving


@compiled
def _sample(programs: Ints, costs: Floats, mean_saving: Floats) -> _Sample:
    count, best_case = len(costs), -math.inf
    saving, miss = np.zeros(count), np.zeros(count)
    upload, download = np.zeros(count), np.zeros(count)
    for task in range(count):
        cost = costs[task]
        saving[task] = cost[LOCAL] - cost[EDGE] - mean_saving[programs[task]]
        miss[task], upload[task], download[task] = cost[MISS], cost[UPLOAD], cost[DOWNLOAD]
        best_case = max(best_case, saving[task] - miss[task] + download[task])
    return _Sample(saving, miss, upload, download, best_case)


@compiled
def _hit_gains(
    sample: _Sample, saving: Floats, typical: float, miss: Floats, next_benefit: float
) -> Floats:
    gains, usual = np.zeros(len(miss)), _option_gain(sample, typical + next_benefit, _HIT)
    for j in range(len(miss)):
        advantage = saving[j] + next_benefit
        if_hit = usual if saving[j] == typical else _option_gain(sample, advantage, _HIT)
        gains[j] = if_hit - _option_gain(sample, advantage, miss[j])
    return gains


@inlined
def _option_gain(sample: _Sample, advantage: float, miss: float) -> float:
    """Return the mean gain from the option to offload, averaged over the two sides."""
    from_phone, from_edge = _gains(sample, advantage, miss)
    return (from_phone + from_edge) / 2


@inlined
def _gains(sample: _Sample, advantage: float, miss: float) -> tuple[float, float]:
    """Return the mean gain from the option to offload, with the data on each side."""
    never_pays = advantage - miss + sample.best_case <= 0  # Most misses never pay.
    return (0.0, 0.0) if never_pays else _mean_gains(sample, advantage, miss)


@in_any_order
def _mean_gains(sample: _Sample, advantage: float, miss: float) -> tuple[float, float]:
    from_phone, from_edge, count = 0.0, 0.0, len(sample.saving)
    for task in range(count):
        net = advantage + sample.saving[task] - max(miss + sample.miss[task], 0.0)
        from_phone += max(net - sample.upload[task], 0.0)
        from_edge += max(net + sample.download[task], 0.0)
    return from_phone / count, from_edge / count
