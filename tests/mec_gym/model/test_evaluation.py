import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from support import EXPECTED, case, instances, random_plan

import mec_gym
from mec_gym import InputError, Plan, evaluate, generate
from mec_gym.model.evaluation import cached_tasks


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


@pytest.mark.parametrize("seed", range(20))
def test_overlapping_stays_in_any_order_hold_what_their_flags_do(seed):
    rng, held = np.random.default_rng(seed), np.zeros((12, 3), bool)
    starts = rng.integers(12, size=7)
    stops = np.minimum(starts + rng.integers(1, 5, size=7), 12)
    stays = np.column_stack([rng.integers(3, size=7), starts, stops])
    for program, start, stop in stays:
        held[start:stop, program] = True
    plan, instance = Plan.from_stays([1] * 12, stays), generate(num_tasks=12, num_programs=3)
    assert plan == Plan([1] * 12, held)
    assert plan.cache == tuple(tuple(np.flatnonzero(row)) for row in held)
    assert cached_tasks(instance, plan).tolist() == held[range(12), instance.program].tolist()
