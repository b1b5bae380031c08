"""What the data's place and a cached program are worth, over a sample of recent costs.

A task's lead is what offloading it gains before its input is moved, the next state included.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.single.forecast.chain import Chain, backward
from baselines.single.forecast.sums import dot, total
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled, in_any_order, inlined, without_allocation
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD

_COST_PRIOR = 15  # tasks that a program's own savings must outweigh; chosen on training seeds
_SWEEPS = 3  # of value iteration, at each fit
_HIT = -math.inf  # as a reference miss, it makes every miss free


class _Sample(NamedTuple):
    """The sampled tasks, apart from what is their programs' own."""

    saving: Floats  # at the edge, beyond the program's mean
    miss: Floats  # beyond the program's reference
    upload: Floats
    download: Floats
    reach: float  # the most that any of them adds to a missing program's lead, with the download


@without_allocation
def fill_cache(held: Bools, order: Ints, size: Floats, limit: float) -> None:
    """Add programs in this order until one has no room. Those larger than the cache are passed."""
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
def fit_values(
    chain: Chain, costs: Floats, typical: float, miss: Floats, held: Bools, edge_worth: Floats
) -> Floats:
    """Improve `edge_worth` in place, and return what a hit of each program gains over a miss.

    `costs` are those of the chain's last tasks, and `typical` is their median saving.
    """
    programs = chain.programs[-len(costs) :]
    saving = _mean_savings(programs, costs, typical, len(miss))
    sample, value = _sample(programs, costs, saving), np.zeros(len(miss))
    download = total(sample.download) / len(costs)
    for _ in range(_SWEEPS):
        for j in range(len(miss)):
            lead = saving[j] + edge_worth[j]
            from_phone, from_edge = _gains(sample, lead, _HIT if held[j] else miss[j])
            value[j] = from_edge - from_phone - download
        backward(chain, value, edge_worth)
    return _hit_gains(sample, saving, typical, miss, dot(edge_worth, chain.popularity))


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
    count, reach = len(costs), -math.inf
    saving, miss = np.zeros(count), np.zeros(count)
    upload, download = np.zeros(count), np.zeros(count)
    for task in range(count):
        cost = costs[task]
        saving[task] = cost[LOCAL] - cost[EDGE] - mean_saving[programs[task]]
        miss[task], upload[task], download[task] = cost[MISS], cost[UPLOAD], cost[DOWNLOAD]
        reach = max(reach, saving[task] - miss[task] + download[task])
    return _Sample(saving, miss, upload, download, reach)


@compiled
def _hit_gains(
    sample: _Sample, saving: Floats, typical: float, miss: Floats, next_worth: float
) -> Floats:
    gains, usual = np.zeros(len(miss)), _benefit(sample, typical + next_worth, _HIT)
    for j in range(len(miss)):
        lead = saving[j] + next_worth
        if_hit = usual if saving[j] == typical else _benefit(sample, lead, _HIT)
        gains[j] = if_hit - _benefit(sample, lead, miss[j])
    return gains


@inlined
def _benefit(sample: _Sample, lead: float, miss: float) -> float:
    """Of the option to offload, averaged over the two places the data may be."""
    from_phone, from_edge = _gains(sample, lead, miss)
    return (from_phone + from_edge) / 2


@inlined
def _gains(sample: _Sample, lead: float, miss: float) -> tuple[float, float]:
    """The mean gain from that option with the data on the phone, and with it at the edge."""
    never_pays = lead - miss + sample.reach <= 0  # as for most missing programs
    return (0.0, 0.0) if never_pays else _mean_gains(sample, lead, miss)


@in_any_order
def _mean_gains(sample: _Sample, lead: float, miss: float) -> tuple[float, float]:
    from_phone, from_edge, count = 0.0, 0.0, len(sample.saving)
    for task in range(count):
        own = lead + sample.saving[task] - max(miss + sample.miss[task], 0.0)
        from_phone += max(own - sample.upload[task], 0.0)
        from_edge += max(own + sample.download[task], 0.0)
    return from_phone / count, from_edge / count
