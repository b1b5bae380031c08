from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from support import case, instances, subsets_that_fit

import baselines
import oracle
from mec_bench import compare
from mec_gym import InputError, Scenario, evaluate, generate
from oracle.choices import cache_choices
from oracle.induction import Samples, expected_costs

ONLINE = ["ppo", "adaptive", "greedy", "local", "random", "lru", "lfu", "greedy-dual"]


def cost(agent, instance, lookahead=0):
    return evaluate(instance, baselines.play(agent, instance, lookahead=lookahead)).tec


def chain(program, **parameters):
    shape = {"num_tasks": len(program), "num_programs": max(program) + 1, "cache_capacity": 2}
    return generate(**shape | parameters).replace(program=program)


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
        for program, chance in enumerate(start if last is None else transitions[last]):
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
                total += chance * min(options) / 3
        return total

    samples = Samples(local, edge, upload, miss, download)
    found, _ = expected_costs(samples, start, transitions, cache_choices(sizes, 2.0), tasks)
    assert found == pytest.approx(expected(tasks, None, 0, frozenset()), rel=1e-12)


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


def test_online_agents_against_the_online_optimum():
    agents = compare(ONLINE, episodes=200).summary["scenarios"]["paper"]["agents"]
    assert all(row["online_gap_interval"][1] > 0 for row in agents.values())
    assert all(row["invalid_actions"] == 0 for row in agents.values())
    assert agents["ppo"]["online_gap"] < 0.01
    assert agents["adaptive"]["online_gap"] < 0.05


@settings(max_examples=30)
@given(instances(max_tasks=40, max_programs=6))
def test_no_scheme_beats_the_optimum(instance):
    names = [*ONLINE, "optimal", "altmin", "popular-cache", "cache-oblivious", "planner"]
    records = compare(names, instance=instance, lookahead=2).records
    assert [record.error for record in records] == [None] * len(names)
    best = next(record.tec for record in records if record.agent == "optimal")
    assert min(record.tec for record in records) >= best * (1 - 1e-9)


@given(instances(max_tasks=30, max_programs=5))
def test_with_full_lookahead_the_planner_is_the_offline_optimum(instance):
    found = cost(baselines.Planner(), instance, instance.num_tasks)
    assert found == pytest.approx(oracle.solve(instance).tec, rel=1e-5)


def test_the_planner_runs_from_the_online_to_the_offline_optimum():
    played, planner = [generate(seed=seed) for seed in range(6)], baselines.Planner(Scenario())
    costs = [sum(cost(planner, each, sight) for each in played) for sight in (0, 2, 10, 400)]
    assert costs == sorted(costs, reverse=True)
    assert costs[0] == pytest.approx(sum(cost(oracle.OnlineOptimum(), each) for each in played))
    assert costs[-1] == pytest.approx(sum(oracle.solve(each).tec for each in played), rel=1e-6)


def test_lookahead_helps_the_planner_with_many_programs():
    played = [generate("many-programs", seed) for seed in range(3)]
    blind, sighted = (sum(cost(baselines.Planner(), each, k) for each in played) for k in (0, 10))
    assert sighted < 0.92 * blind


def test_adaptive_follows_drift():
    played = [generate("drift", seed) for seed in range(5)]
    static = sum(evaluate(each, baselines.popular_cache(each)).tec for each in played)
    assert sum(cost(baselines.Adaptive(), each) for each in played) < static


@pytest.mark.parametrize(
    ("agent", "program", "last_cache"),
    [
        (baselines.lru, [0, 0, 0, 1, 2, 2], (1, 2)),
        (baselines.lru, [0, 1, 0, 2, 2], (0, 2)),
        (baselines.LFU(), [0, 0, 0, 1, 2, 2], (0, 2)),
        (baselines.GreedyDual(), [0, 1, 2, 2], (0, 2)),
        (baselines.GreedyDual(), [0, *[1, 2] * 6, 2], (1, 2)),
    ],
)
def test_replacement_rules(agent, program, last_cache):
    plan = baselines.play(agent, chain(program, generation_s=[9, 3, 3]))
    assert plan.offload.all()
    assert plan.cache[-1] == last_cache


def test_greedy_takes_the_cheaper_side():
    instance = chain([0, 0, 1], cache_capacity=1).replace(cycles=[1e10, 0, 0])
    assert list(baselines.play(baselines.greedy, instance).offload) == [True, True, False]


def test_popular_cache_holds_the_most_frequent_programs_that_fit():
    instance = chain([2, 0, 0, 1, 0, 1, 1, 0, 2, 3], program_size=[2, 2, 1, 1], cache_capacity=3)
    plan = baselines.popular_cache(instance)
    assert plan.stays.tolist() == [[0, 2, 10], [2, 1, 10]]
    assert plan.offload[:2].all()


def test_cache_oblivious_offloads_as_if_misses_were_free():
    instance = case("weak-channel")
    free = [type(program)(program.name, 0, 1, 0) for program in instance.programs]
    expected = oracle.solve(instance.replace(programs=free)).plan.offload
    np.testing.assert_array_equal(baselines.cache_oblivious(instance).offload, expected)
