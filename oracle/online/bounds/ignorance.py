"""A bound for `shuffled` that adds the cost of not knowing the popularity ranking.

A policy's mean cost is that of the optimum which knows the ranking, plus its regrets against that
optimum. The policy cannot tell the true ranking from one drawn from the posterior, so its regrets
against such draws have the same mean. An offline search finds the plan with the least such regret.

The value function gives every program the mean upload bits, so it serves all rankings. The regrets
charge each miss its true cost, so the sum above is still the policy's true mean cost.
"""

import math

import numpy as np

from mec_gym import Instance, Scenario
from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import compiled, inlined
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from mec_gym.scenarios.workloads import ProgramDistribution
from oracle.core.caches import HELD, Caches, enumerate_caches
from oracle.online.bounds.information_relaxation import before_task
from oracle.online.distributions import tasks
from oracle.online.distributions.programs import program_chain
from oracle.online.optimum import compact
from oracle.online.optimum.cache_space import PooledStates, cache_space
from oracle.online.optimum.compact import CompactInduction

_FIRST_DRAWS, _HALVING_TASKS = 36, 30  # Fewer rankings are drawn as the posterior narrows.
_SWAPS = 8  # This many swaps per program are proposed between two draws.


def programs_are_alike(scenario: Scenario) -> bool:
    """Return whether the programs differ only in their upload bits."""
    return bool(np.ptp(scenario.program_size) == np.ptp(scenario.generation_s) == 0)


def ignorance_bound(
    scenario: Scenario, instance: Instance, seed: int, states: PooledStates
) -> float:
    """Return one episode's term of the bound. The programs must be alike, and all tracked."""
    sizes, limit, count = tasks.program_sizes(scenario), scenario.cache_limit, scenario.num_programs
    space = cache_space(sizes, limit, len(states.grown))
    caches = enumerate_caches(np.array(sizes), limit, len(states.grown))
    assert space is not None
    assert caches is not None
    mean_bits = np.full(count, tasks.upload_bits_of(scenario, instance).mean())
    workload, channel = tasks.declared_distributions(scenario)
    samples = tasks.episode_samples(scenario, tasks.quadrature_costs(scenario, channel), mean_bits)
    chain = program_chain(workload, scenario.num_tasks, workload.popularity)
    induction = compact.start_induction(samples, chain, states)

    costs, unused = instance.costs.table[:-1].copy(), np.zeros(instance.num_tasks)
    per_bit = tasks.unit_costs(scenario, unused, unused, instance.channel_gain)
    costs[:, MISS] = tasks.episode_samples(scenario, per_bit, mean_bits).miss[0]

    rng, ranks = tasks.independent_generator(seed), workload.first_ranks(seed)
    by_task = _log_likelihoods(workload, instance.program)
    log_likelihood, regret = np.zeros((count, count)), np.zeros((len(space.members), 2))
    np.add.at(log_likelihood, instance.program, by_task)
    for later, task in enumerate(reversed(range(instance.num_tasks))):
        program = int(instance.program[task])
        draws = math.ceil(_FIRST_DRAWS / (1 + task / _HALVING_TASKS))
        rankings = _metropolis(log_likelihood, ranks, rng.random((draws, _SWAPS * count, 3)))
        compact.update_hits(induction, later)
        before, after = _mean_values(induction, caches, rankings, program, costs[task])
        regret = before_task(instance, task, space, after + regret) - before
        compact.update_misses(induction, later)
        log_likelihood[program] -= by_task[task]
    return float(induction.fresh[0, 0, 0] + regret[0, 0])


def _log_likelihoods(workload: ProgramDistribution, programs: Ints) -> Floats:
    """Return each task's log probability if its program had each rank, up to a constant."""
    repeat, repeats = workload.net_follow, np.append(False, programs[1:] == programs[:-1])
    popularity = np.maximum(workload.popularity, 1e-300)
    return np.log(np.where(repeats[:, None], repeat + (1 - repeat) * popularity, popularity))


@compiled
def _metropolis(log_likelihood: Floats, ranks: Ints, uniforms: Floats) -> Ints:
    """Draw rankings by swaps in `ranks`. The true ranking is the start, so no burn-in is needed."""
    rankings = np.empty((len(uniforms), len(ranks)), np.int64)
    for draw in range(len(uniforms)):
        for swap in range(uniforms.shape[1]):
            one = int(uniforms[draw, swap, 0] * len(ranks))
            other = int(uniforms[draw, swap, 1] * len(ranks))
            log_ratio = log_likelihood[one, ranks[other]] - log_likelihood[one, ranks[one]]
            log_ratio += log_likelihood[other, ranks[one]] - log_likelihood[other, ranks[other]]
            if uniforms[draw, swap, 2] < math.exp(log_ratio):
                ranks[one], ranks[other] = ranks[other], ranks[one]
        for program in range(len(ranks)):
            rankings[draw, program] = ranks[program]
    return rankings


@compiled
def _mean_values(
    induction: CompactInduction, caches: Caches, rankings: Ints, program: int, costs: Floats
) -> Floats:
    """Return the values before and after the task as (2, C, 2), averaged over the rankings."""
    parent, last = caches
    grown, state_of = induction.states.grown, np.zeros(len(parent), np.uint32)
    total = np.zeros((2, len(parent), 2))
    for ranks in rankings:
        for cache in range(1, len(parent)):
            smaller, added = state_of[np.uint64(parent[cache])], ranks[np.uint64(last[cache])]
            state_of[cache] = grown[smaller, np.uint64(added)]
        _add_values(induction, state_of, ranks[program], costs, total)
    return total / len(rankings)


@inlined
def _add_values(
    induction: CompactInduction, state_of: np.ndarray, rank: int, costs: Floats, total: Floats
) -> None:
    """Add the values for one ranking, under which cache c holds the ranks of `state_of[c]`."""
    repeat, fresh, miss = induction.chain.follow, induction.fresh, induction.miss
    for cache in range(len(state_of)):
        state = state_of[cache]
        on_phone, on_server = induction.cached[0, state, 0], induction.cached[0, state, 1]
        if_edge = costs[EDGE] + on_server
        if induction.states.grown[state, rank] != HELD:
            on_phone = repeat * miss[state, rank, 0] + (1 - repeat) * fresh[0, state, 0]
            on_server = repeat * miss[state, rank, 1] + (1 - repeat) * fresh[0, state, 1]
            if_edge = costs[EDGE] + costs[MISS] + min(on_server, induction.kept[state, rank])
        total[0, cache, 0] += min(costs[LOCAL] + on_phone, costs[UPLOAD] + if_edge)
        total[0, cache, 1] += min(costs[DOWNLOAD] + costs[LOCAL] + on_phone, if_edge)
        total[1, cache, 0] += on_phone
        total[1, cache, 1] += on_server
