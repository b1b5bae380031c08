from functools import cache

import numpy as np
import pytest
from support import cost, subsets_that_fit

import baselines
import oracle
from mec_gym import Scenario, generate
from oracle.online import optimum
from oracle.online.distributions.programs import ProgramChain
from oracle.online.distributions.tasks import TaskSamples
from oracle.online.optimum.cache_space import cache_space, pooled_states
from oracle.online.optimum.compact import solve_compact

TASKS, CAPACITY = 6, 2.0


def tiny_problem(seed, repeat):
    rng = np.random.default_rng(seed)
    local, edge, upload, download = rng.random((4, 3)) * [[2], [0.3], [1], [0.5]]
    samples = TaskSamples(local, edge, upload, 2 * rng.random((4, 3)), download)
    fresh = rng.dirichlet(np.ones(4), 2) if repeat >= 0 else np.full((2, 4), 0.25)
    return samples, ProgramChain(repeat, 0, fresh, rng.integers(2, size=TASKS))


def exhaustive(samples, chain, sizes):
    local, edge, upload, miss, download = samples

    @cache
    def expected(task, last, at_edge, held):
        if task == TASKS:
            return at_edge * download.mean()
        total, repeat = 0, chain.follow * (last is not None)
        for program, fresh in enumerate(chain.popularity[chain.phase[task]]):
            stay, leave = (
                min(
                    expected(task + 1, program, side, kept)
                    for kept in subsets_that_fit(pool, sizes, CAPACITY)
                )
                for side, pool in enumerate([held, held | {program}])
            )
            now = edge + (1 - at_edge) * upload + (program not in held) * miss[program]
            best = np.minimum(local + at_edge * download + stay, now + leave).mean()
            total += (repeat * (program == last) + (1 - repeat) * fresh) * best
        return total

    return expected


@pytest.mark.parametrize(("seed", "repeat"), list(enumerate([0.0, 0.4, 1.0, -0.3])))
@pytest.mark.parametrize("sizes", [(1, 1, 1, 1), (1, 1, 2, 0.5), (0, 3, 1.5, 1)])
def test_every_value_equals_exhaustive_search(seed, repeat, sizes):
    samples, chain = tiny_problem(seed, repeat)
    expected, space = exhaustive(samples, chain, sizes), cache_space(sizes, CAPACITY)
    table = solve_compact(samples, chain, pooled_states(sizes, CAPACITY, 4, 99), keep=True)
    assert -1e-3 < table.expected - expected(0, None, 0, frozenset()) < 1e-12
    helds = [frozenset(np.flatnonzero(row).tolist()) for row in space.members]
    for task, program in np.ndindex(TASKS, 4):
        later, programs = np.full(len(helds), TASKS - 1 - task), np.full(len(helds), program)
        found = table.look_up(space, later, programs, np.arange(len(helds)))
        exact = [[expected(task + 1, program, side, held) for side in (0, 1)] for held in helds]
        np.testing.assert_allclose(found, exact, atol=2e-3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("sizes", [(1, 1, 1, 1), (1, 1, 2, 0.5), (0, 3, 1.5, 1)])
def test_pooling_programs_gives_a_lower_bound(seed, sizes):
    samples, chain = tiny_problem(seed, 0.4)
    exact = exhaustive(samples, chain, sizes)(0, None, 0, frozenset())
    pools = [pooled_states(sizes, CAPACITY, tracked, 99) for tracked in range(4)]
    bounds = [solve_compact(samples, chain, pool, keep=False).expected for pool in pools]
    never_misses = exhaustive(samples._replace(miss=0 * samples.miss), chain, sizes)
    assert never_misses(0, None, 0, frozenset()) < min(bounds) <= max(bounds) < exact + 1e-12
    assert bounds[3] == pytest.approx(exact, abs=1e-3)  # A pool of one program tracks it.


@pytest.mark.parametrize(
    "parameters",
    [{"program_size": (1, 2, 1, 1, 3, 4)}, {"generation_s": (1, 2, 3, 1e9, 1, 2)}],
)
def test_the_compact_optimum_plays_as_the_full_one(monkeypatch, parameters):
    scenario = Scenario(workload="zipf", num_tasks=80, **parameters)
    played, full = [generate(scenario, seed) for seed in range(3)], oracle.OnlineOptimum(scenario)
    costs, expected = [cost(full, instance) for instance in played], full.expected_tec
    monkeypatch.setattr(optimum, "MAX_STATES", 1)
    compact = oracle.OnlineOptimum(scenario)
    assert compact._is_compact
    assert [cost(compact, instance) for instance in played] == pytest.approx(costs)
    assert compact.expected_tec == pytest.approx(expected, rel=1e-3)


def test_zipf_has_an_optimum_that_the_planner_does_not_use():
    agent, instance = oracle.OnlineOptimum("zipf"), generate("zipf")
    regret = agent.regret(instance, baselines.play(agent, instance))
    assert regret.expected == pytest.approx(29.8, abs=0.2)
    assert (regret.offloading + regret.caching).max() < 1e-6
    told, untold = baselines.Planner(agent.scenario), baselines.Planner()
    assert baselines.play(told, instance) == baselines.play(untold, instance)
