import itertools
from functools import cache

import numpy as np
import pytest
from support import cost, subsets_that_fit

import baselines
import oracle
from mec_gym import InputError, Scenario, generate
from oracle.online import bounds
from oracle.online.bounds import information_relaxation
from oracle.online.bounds.information_relaxation import Penalty, least_penalized_cost, penalty_size
from oracle.online.distributions import tasks

SHORT = Scenario(num_tasks=12, num_programs=3, cache_capacity=2, generation_s=0.7, zipf_exponent=2)
CASES = {
    "lookahead": SHORT.replace(lookahead=2, program_size=(1, 1, 2)),
    "fading": SHORT.replace(fading_correlation=0.9, workload="shuffled"),
    "drift": SHORT.replace(workload="drift", drift_tasks=4, lookahead=1, fading_correlation=0.5),
    "own workload": SHORT.replace(workload=lambda rng, m, n: rng.integers(n, size=m), lookahead=1),
    "own channel": SHORT.replace(channel=lambda rng, count: rng.uniform(1e-8, 1e-7, count)),
}


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(information_relaxation, "MAX_DRAWS", 31)


def error_of(values):
    return 3 * np.std(values) / np.sqrt(len(values))


def paid(penalties, space, instance, plan):
    held = [np.isin(range(instance.num_programs), row) for row in [*plan.cache, ()]]
    caches = [space.number[row.tobytes()] for row in held]
    return penalties[range(len(caches)), caches, np.append(0, plan.offload)].sum()


@pytest.mark.parametrize("name", CASES)
def test_online_policies_pay_nothing_on_average(name):
    scenario, rows = CASES[name], []
    size = penalty_size(scenario)
    for seed in range(40):
        instance = generate(scenario, seed)
        penalties = Penalty(scenario, instance, seed, size).table()
        agents = [baselines.Random(), baselines.greedy, baselines.Planner()]
        plans = [
            baselines.play(a, instance, lookahead=scenario.lookahead, seed=seed) for a in agents
        ]
        online = [paid(penalties, size.space, instance, plan) for plan in plans]
        least = least_penalized_cost(penalties, instance, size.space)
        rows.append([*online, least, oracle.solve(instance).tec])
        assert least <= cost(baselines.greedy, instance) + online[1] + 1e-9
    *online, least, offline = np.transpose(rows)
    assert all(abs(each.mean()) < error_of(each) for each in online)
    assert least.mean() > offline.mean() - error_of(offline)
    assert least.std() < offline.std()


@pytest.mark.parametrize("name", CASES)
def test_the_penalty_averages_a_function_that_does_not_depend_on_its_draws(monkeypatch, name):
    scenario, penalties = CASES[name], []
    for rng in map(np.random.default_rng, range(2)):
        monkeypatch.setattr(tasks, "independent_generator", lambda _, rng=rng: rng)
        penalties.append(Penalty(scenario, generate(scenario, 3), 3, penalty_size(scenario)))
    one, other = penalties
    assert not np.array_equal(one._samples, other._samples)
    np.testing.assert_array_equal(one._values, other._values)
    np.testing.assert_array_equal(one._widths, other._widths)


@pytest.mark.parametrize("name", ["paper", "pipeline", "mixed-sizes"])
def test_with_the_exact_values_the_search_meets_the_optimum_from_below(monkeypatch, name):
    monkeypatch.setattr(information_relaxation, "MAX_DRAWS", 255)
    exact = oracle.OnlineBound(name, num_tasks=60)
    assert exact.exact
    size, gaps = penalty_size(exact.scenario), []
    for seed in range(4):
        instance = generate(exact.scenario, seed)
        penalties = Penalty(exact.scenario, instance, seed, size).table()
        gaps.append(
            least_penalized_cost(penalties, instance, size.space) / exact.episode(instance) - 1
        )
    assert -0.005 < np.mean(gaps) < error_of(gaps)


def best_online(scenario, rankings):
    """Exhaustive search over histories, where only the programs are random."""
    costs, count = generate(scenario).costs, scenario.num_programs
    weights = np.arange(1.0, count + 1) ** -scenario.zipf_exponent
    repeat, weights = scenario.repeat_probability, weights / weights.sum()

    @cache
    def likelihoods(seen):
        task, program = len(seen) - 1, seen[-1]
        moves = task // scenario.drift_tasks
        fresh = np.array([weights[ranks[(program - moves) % count]] for ranks in rankings])
        if task == 0:
            return fresh
        return likelihoods(seen[:-1]) * (repeat * (program == seen[-2]) + (1 - repeat) * fresh)

    @cache
    def best(task, seen, at_edge, held):
        if task == scenario.num_tasks:
            return at_edge * costs.download[0]
        if len(seen) < min(task + 1 + scenario.lookahead, scenario.num_tasks):
            longer = [(*seen, program) for program in range(count)]
            probabilities = [likelihoods(each).sum() for each in longer]
            return np.average(
                [best(task, each, at_edge, held) for each in longer], weights=probabilities
            )
        stay = costs.local[0] + at_edge * costs.download[0] + best(task + 1, seen, 0, held)
        leave = costs.edge[0] + (1 - at_edge) * costs.upload[0]
        leave += (seen[task] not in held) * costs.miss[0]
        caches = subsets_that_fit(held | {seen[task]}, [1] * count, scenario.cache_capacity)
        return min(stay, leave + min(best(task + 1, seen, 1, kept) for kept in caches))

    return best(0, (), 0, frozenset())


ROTATIONS = [np.roll(range(3), moves) for moves in range(3)]


@pytest.mark.parametrize(
    ("parameters", "rankings"),
    [
        ({"workload": "zipf", "lookahead": 1}, [range(3)]),
        ({"workload": "drift", "drift_tasks": 3}, ROTATIONS),
        ({"workload": "drift", "drift_tasks": 3, "lookahead": 1}, ROTATIONS),
        ({"workload": "shuffled"}, list(itertools.permutations(range(3)))),
    ],
)
def test_the_bound_lies_between_both_exact_optima(parameters, rankings):
    fixed = {"min_upload_bits": 1.5e6, "max_input_bits": 2e6, "min_cycles": 2e8, "line_of_sight": 1}
    scenario = SHORT.replace(num_tasks=7, cache_capacity=1, generation_s=3, **fixed, **parameters)
    online, played = oracle.OnlineBound(scenario), [generate(scenario, s) for s in range(80)]
    terms = [online.episode(instance) for instance in played]
    assert not online.exact
    assert np.mean(terms) < best_online(scenario, rankings) + error_of(terms) + 1e-9
    assert np.mean(terms) > np.mean([oracle.solve(instance).tec for instance in played])


def test_not_knowing_the_ranking_costs_more_but_no_more_than_a_policy_pays():
    scenario = SHORT.replace(workload="shuffled", num_tasks=40, num_programs=6, generation_s=3)
    played = [generate(scenario, seed) for seed in range(40)]
    terms = [oracle.OnlineBound(scenario).episode(instance) for instance in played]
    costs = [cost(baselines.Threshold(), instance) for instance in played]
    told = oracle.OnlineOptimum(scenario, workload="zipf").expected_tec
    assert told + error_of(terms) < np.mean(terms) < np.mean(costs)


@pytest.mark.parametrize("states", [8 * 40, 8 * 10, 1])
def test_past_its_limits_the_bound_only_weakens(monkeypatch, states):
    scenario = Scenario(workload="zipf", num_programs=8, num_tasks=100, generation_s=2)
    played, exact = [generate(scenario, seed) for seed in range(10)], oracle.OnlineBound(scenario)
    weaker = oracle.OnlineBound(scenario)
    weaker.exact = False
    monkeypatch.setattr(bounds, "STATES_PER_TASK", states)
    monkeypatch.setattr(information_relaxation, "MAX_WORK", 0)
    offline = np.mean([oracle.solve(instance).tec for instance in played])
    found, best = (np.mean([each.episode(i) for i in played]) for each in (weaker, exact))
    assert offline - 1e-9 < found < best


def test_too_large_a_search_gives_a_proven_bound(monkeypatch):
    scenario = Scenario(workload="pipeline", num_programs=70, num_tasks=150, cache_capacity=2)
    instance = generate(scenario)
    offline = oracle.solve(instance).tec
    assert oracle.OnlineBound(scenario).episode(instance) == pytest.approx(offline)
    monkeypatch.setattr(bounds, "MAX_WORK", 1)
    dual = oracle.OnlineBound(scenario).episode(instance)
    monkeypatch.setattr(bounds, "MAX_MULTIPLIERS", 1)
    assert oracle.OnlineBound(scenario).episode(instance) < dual <= offline


@pytest.mark.parametrize("scenario", [CASES["drift"], SHORT.replace(workload="shuffled")])
def test_it_is_repeatable_and_takes_only_the_scenarios_instances(scenario):
    online, instance = oracle.OnlineBound(scenario), generate(scenario, 3)
    assert online.episode(instance) == oracle.OnlineBound(scenario).episode(instance)
    for stranger in (instance.replace(source={}), generate(scenario, 3, workload="markov")):
        with pytest.raises(InputError, match="as the scenario generated it"):
            online.episode(stranger)
