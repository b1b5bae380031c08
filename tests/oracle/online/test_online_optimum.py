from functools import cache

import numpy as np
import pytest
from support import cost, subsets_that_fit

import baselines
import oracle
from mec_gym import InputError, Scenario, generate
from oracle.online.distributions.tasks import TaskSamples
from oracle.online.optimum import value_table
from oracle.online.optimum.cache_space import cache_space
from oracle.online.optimum.induction import solve_full


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("sizes", [(1, 1, 1), (1, 1, 2), (0, 3, 1.5)])
def test_backward_induction_equals_exhaustive_search(seed, sizes):
    rng, tasks = np.random.default_rng(seed), 5
    local, edge, upload, download = rng.random((4, 3)) * [[2], [0.3], [1], [0.5]]
    miss, start = 2 * rng.random((3, 3)), rng.dirichlet(np.ones(3))
    transitions = rng.dirichlet(np.ones(3), 3)

    @cache
    def expected(left, last, at_edge, held):
        if left == 0:
            return at_edge * download.mean()
        total = 0
        for program, probability in enumerate(start if last is None else transitions[last]):
            for k in range(3):
                options = [
                    local[k] + at_edge * download[k] + expected(left - 1, program, 0, kept)
                    for kept in subsets_that_fit(held, sizes, 2)
                ]
                now = edge[k] + (1 - at_edge) * upload[k] + (program not in held) * miss[program, k]
                options += [
                    now + expected(left - 1, program, 1, kept)
                    for kept in subsets_that_fit(held | {program}, sizes, 2)
                ]
                total += probability * min(options) / 3
        return total

    samples = TaskSamples(local, edge, upload, miss, download)
    found = solve_full(samples, start, transitions, cache_space(sizes, 2.0), tasks)
    assert found.expected == pytest.approx(expected(tasks, None, 0, frozenset()), rel=1e-12)


def test_with_nothing_random_online_equals_offline():
    fixed = {
        f"{end}_{name}": 2e6 for end in ("min", "max") for name in ("input_bits", "upload_bits")
    }
    scenario = Scenario(
        **fixed,
        num_tasks=60,
        min_cycles=2e8,
        line_of_sight=1,
        workload="pipeline",
        pipeline_probability=1,
    )
    agent, instance = oracle.OnlineOptimum(scenario), generate(scenario)
    offline = oracle.solve(instance).tec
    assert offline < 0.95 * instance.costs.local.sum()
    assert agent.expected_tec == pytest.approx(offline) == cost(agent, instance)


@pytest.mark.parametrize("scenario", ["paper", "pipeline", "mixed-sizes"])
@pytest.mark.slow
def test_predicted_cost_matches_simulated_cost(scenario):
    agent = oracle.OnlineOptimum(scenario)
    played = [generate(scenario, 1_000_000 + seed) for seed in range(200)]
    costs = [cost(agent, instance) for instance in played]
    assert abs(np.mean(costs) - agent.expected_tec) < 3 * np.std(costs) / np.sqrt(200)


@pytest.mark.parametrize(
    ("parameters", "reason"),
    [
        ({"lookahead": 1}, "lookahead"),
        ({"fading_correlation": 0.5}, "correlated"),
        ({"workload": "drift"}, "Markov"),
        ({"channel": lambda rng, count: np.ones(count)}, "channel"),
        ({"num_programs": 30, "cache_capacity": 9}, "too many states"),
        ({"num_programs": 100_000}, "too many states"),
    ],
)
def test_it_says_where_it_is_not_optimal(parameters, reason):
    with pytest.raises(InputError, match=f"no online optimum here: .*{reason}"):
        oracle.OnlineOptimum(**parameters)


@pytest.mark.parametrize("name", ["paper", "pipeline", "mixed-sizes"])
def test_playing_without_an_environment_gives_the_same_plan(name):
    best = oracle.OnlineOptimum(name, num_tasks=80)
    for seed in range(5):
        instance = generate(best.scenario, seed)
        assert best._play(instance) == baselines.play(best, instance)


@pytest.mark.parametrize(("generation_s", "is_shared"), [(3, True), (1e9, False)])
def test_regrets_take_the_agents_table_unless_it_saw_the_programs_badly(generation_s, is_shared):
    best = oracle.OnlineOptimum(num_tasks=20, generation_s=generation_s)
    instance = generate(best.scenario)
    baselines.play(best, instance)
    bits = np.array([program.upload_bits for program in instance.programs])
    assert (value_table(best.scenario, bits) is best._table) == is_shared
