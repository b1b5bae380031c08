"""A bound for `shuffled` that charges for not knowing the ranking.

A policy's mean cost is that of the optimum which knows the ranking, plus its regrets against that
optimum. The policy cannot tell the true ranking from one drawn from the posterior, so its regrets
against such draws have the same mean. The offline search finds the plan with the least of those.

One value table serves every ranking, since it gives all programs the mean upload. The search pays
the true cost of each miss, which makes up the difference.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym import Instance, Scenario
from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import compiled, inlined
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from mec_gym.scenarios.workloads import ProgramDistribution
from oracle.caches import HELD, enumerate_caches
from oracle.online.choices import cache_choices
from oracle.online.demand import demand_of
from oracle.online.pools import Pool
from oracle.online.repeats import Induction, start_induction, value_hits, value_misses
from oracle.online.sampling import (
    declared_distributions,
    even_costs,
    own_generator,
    program_sizes,
    unit_costs,
    upload_bits_of,
    with_programs,
)
from oracle.online.window import before_task

_FIRST_DRAWS, _HALVING_TASKS = 36, 30  # rankings per task, fewer as the posterior narrows
_SWAPS = 8  # tried per program between two draws


class _Task(NamedTuple):
    program: int
    costs: Floats  # (5,) with the mean upload


def has_like_programs(scenario: Scenario) -> bool:
    """Whether the programs differ in nothing but their uploads."""
    return bool(np.ptp(scenario.program_size) == np.ptp(scenario.generation_s) == 0)


def bound_with_ignorance(scenario: Scenario, instance: Instance, seed: int, pool: Pool) -> float:
    """One episode's term, for like programs and a pool that names them all."""
    sizes, limit, count = program_sizes(scenario), scenario.cache_limit, scenario.num_programs
    choices = cache_choices(sizes, limit, len(pool.grown))
    caches = enumerate_caches(np.array(sizes), limit, len(pool.grown))
    assert choices is not None
    assert caches is not None
    mean_bits = np.full(count, upload_bits_of(scenario, instance).mean())
    workload, channel = declared_distributions(scenario)
    samples = with_programs(scenario, even_costs(scenario, channel), mean_bits)
    demand = demand_of(workload, scenario.num_tasks, workload.popularity)
    induction = start_induction(samples, demand, pool)

    costs, unused = instance.costs.table[:-1].copy(), np.zeros(instance.num_tasks)
    per_bit = unit_costs(scenario, unused, unused, instance.channel_gain)
    costs[:, MISS] = with_programs(scenario, per_bit, mean_bits).miss[0]

    rng, ranks = own_generator(seed), workload.first_ranks(seed)
    evidence, regret = _evidence(workload, instance.program), np.zeros((len(choices.members), 2))
    likelihood = np.zeros((count, count))
    np.add.at(likelihood, instance.program, evidence)
    for later, task in enumerate(reversed(range(instance.num_tasks))):
        program = int(instance.program[task])
        draws = math.ceil(_FIRST_DRAWS / (1 + task / _HALVING_TASKS))
        rankings = _walk(likelihood, ranks, rng.random((draws, _SWAPS * count, 3)))
        value_hits(induction, later)
        before, after = _mean_values(induction, caches, rankings, _Task(program, costs[task]))
        regret = before_task(instance, task, choices, after + regret) - before
        value_misses(induction, later)
        likelihood[program] -= evidence[task]
    return float(induction.values.fresh[0, 0, 0] + regret[0, 0])


def _evidence(workload: ProgramDistribution, programs: Ints) -> Floats:
    """(M, N) the log chance of each task if its program had each rank, up to a constant."""
    repeat, repeats = workload.net_follow, np.append(False, programs[1:] == programs[:-1])
    popularity = np.maximum(workload.popularity, 1e-300)
    return np.log(np.where(repeats[:, None], repeat + (1 - repeat) * popularity, popularity))


@compiled
def _walk(likelihood: Floats, ranks: Ints, chances: Floats) -> Ints:
    """Rankings by Metropolis swaps. `ranks` starts as the truth, so each is a posterior draw."""
    rankings = np.empty((len(chances), len(ranks)), np.int64)
    for draw in range(len(chances)):
        for swap in range(chances.shape[1]):
            one = int(chances[draw, swap, 0] * len(ranks))
            other = int(chances[draw, swap, 1] * len(ranks))
            gain = likelihood[one, ranks[other]] - likelihood[one, ranks[one]]
            gain += likelihood[other, ranks[one]] - likelihood[other, ranks[other]]
            if chances[draw, swap, 2] < math.exp(gain):
                ranks[one], ranks[other] = ranks[other], ranks[one]
        for program in range(len(ranks)):
            rankings[draw, program] = ranks[program]
    return rankings


@compiled
def _mean_values(
    induction: Induction, caches: tuple[Ints, Ints], rankings: Ints, task: _Task
) -> Floats:
    """(2, C, 2) the optimum's cost to come before and after the task, averaged over rankings."""
    parent, last = caches
    grown, image = induction.pool.grown, np.zeros(len(parent), np.uint32)
    total = np.zeros((2, len(parent), 2))
    for ranks in rankings:
        for cache in range(1, len(parent)):
            smaller, added = image[np.uint64(parent[cache])], ranks[np.uint64(last[cache])]
            image[cache] = grown[smaller, np.uint64(added)]
        _add_values(induction, image, ranks[task.program], task.costs, total)
    return total / len(rankings)


@inlined
def _add_values(
    induction: Induction, image: NDArray[np.uint32], rank: int, costs: Floats, total: Floats
) -> None:
    """For one ranking, under which cache c is the table's `image[c]`."""
    repeat, (cached, fresh, _, miss, kept) = induction.demand.follow, induction.values
    for cache in range(len(image)):
        state = image[cache]
        stay, away = cached[0, state, 0], cached[0, state, 1]
        leave = costs[EDGE] + away
        if induction.pool.grown[state, rank] != HELD:
            stay = repeat * miss[state, rank, 0] + (1 - repeat) * fresh[0, state, 0]
            away = repeat * miss[state, rank, 1] + (1 - repeat) * fresh[0, state, 1]
            leave = costs[EDGE] + costs[MISS] + min(away, kept[state, rank])
        total[0, cache, 0] += min(costs[LOCAL] + stay, costs[UPLOAD] + leave)
        total[0, cache, 1] += min(costs[DOWNLOAD] + costs[LOCAL] + stay, leave)
        total[1, cache, 0] += stay
        total[1, cache, 1] += away
