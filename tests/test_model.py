import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from scipy import stats
from support import EXPECTED, case, instances, random_plan

import mec_gym
from mec_gym import InputError, Plan, Scenario, evaluate, generate
from mec_gym.streams import Stream, uniform
from mec_gym.workloads import markov_chain


@pytest.mark.parametrize("name", EXPECTED)
def test_all_local_matches_the_known_answer(name):
    instance = case(name)
    cost = evaluate(instance, Plan([0] * instance.num_tasks))
    assert cost.tec == pytest.approx(EXPECTED[name]["all_local_tec"], rel=1e-6)


@given(instances())
def test_evaluator_equals_the_papers_objective(instance):
    plan, costs = random_plan(instance, 0), instance.costs
    a = [0, *map(int, plan.offload), 0]
    total = costs.download[-1] * a[-2]
    for i, program in enumerate(instance.program):
        total += costs.upload[i] * (1 - a[i]) * a[i + 1] + costs.download[i] * a[i] * (1 - a[i + 1])
        total += costs.local[i] * (1 - a[i + 1]) + costs.edge[i] * a[i + 1]
        total += costs.miss[i] * a[i + 1] * (program not in plan.cache[i])
    cost = evaluate(instance, plan)
    assert cost.tec == pytest.approx(total)
    assert cost.task_tec.sum() == pytest.approx(total)


def test_breakdown_by_cause():
    instance = generate(num_tasks=3, num_programs=1, beta=1)
    cost = evaluate(instance, Plan([1, 1, 0], [[], [0], []]))
    snr = instance.channel_gain / 1e-10
    up, down = 1e6 * np.log2(1 + 0.1 * snr[0]), 1e6 * np.log2(1 + snr[2])
    sent = {
        "upload": instance.input_bits[0] / up,
        "program_upload": instance.programs[0].upload_bits / up,
    }
    local_s = instance.cycles[2] / 5e8
    assert cost.delay_by_cause_s == pytest.approx(
        sent
        | {"local": local_s, "edge": instance.cycles[:2].sum() / 1e10}
        | {"download": instance.input_bits[2] / down, "generation": 3}
    )
    radio = {cause: 0.1 * seconds for cause, seconds in sent.items()}
    assert cost.energy_by_cause_j == pytest.approx(radio | {"local": 1.25 * local_s})
    assert (cost.offload_share, cost.hit_rate) == (2 / 3, 0.5)


@pytest.mark.parametrize(
    ("offload", "cache", "cause"),
    [
        ([1, 1, 1], [[0], [], []], "starts empty"),
        ([0, 1, 1], [[], [0], []], "task 0 did not upload"),
        ([1, 1, 1], [[], [1], []], "causality"),
        ([1, 1, 1], [[], [0], [0, 1]], "capacity: before task 2"),
        ([1, 1, 1], [[], [7], []], "numbered 0 to 1"),
        ([1, 1], None, "2 tasks but the instance has 3"),
        ([1, 1, 1], [[], []], "cache has 2"),
        ([1, 2, 1], None, "0 or 1"),
        ([1, 1, 1], [[], [0.5], []], "whole"),
        ([1, 1, 1], [[], [-1], []], "index"),
    ],
)
def test_infeasible_plans_are_refused(offload, cache, cause):
    instance = generate(num_tasks=3, num_programs=2, cache_capacity=1).replace(program=[0, 1, 0])
    with pytest.raises(InputError, match=cause):
        evaluate(instance, Plan(offload, cache))


def test_one_tolerant_rule_says_what_fits():
    instance = generate(num_tasks=4, num_programs=2, program_size=[0.1, 0.2], cache_capacity=0.3)
    instance = instance.replace(program=[0, 1, 0, 1])
    plan = Plan([1] * 4, [[], [0], [0, 1], [1]])
    assert evaluate(instance, plan).hit_rate == 0.5
    with pytest.raises(InputError, match="capacity"):
        evaluate(instance.replace(system=mec_gym.System(cache_capacity=0.2999999)), plan)


def test_a_plan_takes_a_boolean_matrix():
    matrix = np.array([[0, 0], [0, 1], [1, 1]], bool)
    assert Plan([1, 1, 0], matrix) == Plan([1, 1, 0], [[], [1], [1, 0]])


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"num_task": 5}, "did you mean 'num_tasks'"),
        ({"beta": 0}, "no minimiser"),
        ({"beta": 1.5}, "at most 1"),
        ({"beta": float("nan")}, "finite"),
        ({"beta": "high"}, "must be a number"),
        ({"program_size": -1}, "at least 0"),
        ({"generation_s": [1, 2]}, "2 values for 6 programs"),
        ({"num_tasks": 2.5}, "whole number"),
        ({"num_tasks": 10**12}, "at most 10,000,000"),
        ({"min_cycles": 1e12}, "above max_cycles"),
        ({"workload": "zip"}, "did you mean 'zipf'"),
        ({"path_loss_exponent": 1e3}, "too extreme"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"scenario": "papre"}, "did you mean 'paper'"),
        ({"workload": lambda rng, tasks, programs: [9] * tasks}, "indexes from 0 to 5"),
        ({"channel": lambda rng, count: [0] * count}, "above 0"),
    ],
)
def test_bad_parameters_name_their_cause(parameters, cause):
    with pytest.raises(InputError, match=cause):
        generate(**parameters)


def test_instances_are_immutable_even_after_pickling():
    cycles = np.ones(400)
    instance = generate().replace(cycles=cycles)
    cycles[0] = 5
    assert instance.cycles[0] == 1
    for each in (instance, pickle.loads(pickle.dumps(instance))):
        assert each == instance
        with pytest.raises(ValueError, match="read-only"):
            each.cycles[0] = 2
        with pytest.raises(dataclasses.FrozenInstanceError):
            each.result_bits = 0


def test_each_quantity_has_its_own_stream():
    base = generate(seed=3)
    for change in ({"beta": 0.3, "cache_capacity": 1}, {"workload": "zipf"}, {"num_tasks": 500}):
        other = generate(seed=3, **change)
        for name in ("cycles", "input_bits", "channel_gain"):
            np.testing.assert_array_equal(getattr(other, name)[:400], getattr(base, name))
    np.testing.assert_array_equal(generate(seed=3, distance_m=9).program, base.program)
    assert generate(seed=4) != base


def test_streams_are_uniform_and_unrelated():
    seeds = np.arange(3, dtype=np.uint64)
    draws = np.hstack([uniform(seeds, stream, 20_000) for stream in Stream])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.01
    correlation = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T)
    assert np.abs(correlation - np.eye(len(correlation))).max() < 0.035


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_fading_is_rician_with_unit_power(correlation):
    scenario = Scenario(num_tasks=200_000, fading_correlation=correlation)
    assert scenario.mean_gain == pytest.approx(4.11 * (3e8 / (4 * np.pi * 915e6 * 30)) ** 2.6)
    fading = generate(scenario).channel_gain / scenario.mean_gain
    rice = stats.rice(np.sqrt(0.2 / 0.4), scale=np.sqrt(0.4))
    assert stats.kstest(np.sqrt(fading[::50]), rice.cdf).pvalue > 0.01
    expected = (0.64 * correlation**2 + 0.32 * correlation) / 0.96
    assert np.corrcoef(fading[1:], fading[:-1])[0, 1] == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize("workload", ["markov", "pipeline", "zipf"])
def test_workloads_follow_their_transition_matrix(workload):
    scenario = Scenario(num_tasks=300_000, workload=workload)
    program, counts = generate(scenario).program, np.zeros((6, 6))
    np.add.at(counts, (program[:-1], program[1:]), 1)
    _, transitions = markov_chain(scenario)
    np.testing.assert_allclose(counts / counts.sum(axis=1)[:, None], transitions, atol=0.012)
    if workload == "markov":
        np.testing.assert_allclose(transitions, 0.12 + 0.28 * np.eye(6))


def test_drift_moves_the_favourite_on():
    program = generate(workload="drift", num_tasks=3000, drift_tasks=1000).program
    favourites = [np.bincount(part).argmax() for part in program.reshape(3, -1)]
    assert list(np.diff(favourites) % 6) == [1, 1]


def test_generators_are_replaceable_and_seeded():
    parts = {
        "workload": lambda rng, tasks, programs: rng.integers(2, size=tasks),
        "channel": lambda rng, count: 1e-8 * (1 + rng.random(count)),
    }
    instance = generate(seed=1, **parts)
    assert set(instance.program) == {0, 1}
    assert instance.channel_gain.min() >= 1e-8
    assert instance == generate(seed=1, **parts) != generate(seed=2, **parts)
