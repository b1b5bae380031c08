import csv
import pickle

import networks
import numpy as np
import pytest
import support
from hypothesis import given
from hypothesis import strategies as st
from networks import EXPECTED, case, cost_by_hand, random_plan

import mec_gym
from mec_gym import InputError, Network, NetworkPlan, Plan, evaluate


@pytest.mark.parametrize("name", EXPECTED)
def test_two_fixed_plans_cost_the_known_answers(name):
    network = case(name)
    for place, key in enumerate(["all_local_tec", "all_on_server_0_without_caching_tec"]):
        plan = NetworkPlan(np.full(network.active.shape, place))
        assert evaluate(network, plan).tec == pytest.approx(EXPECTED[name][key], abs=1e-6)


@given(networks.networks([(4, 3, 4, 6), (2, 1, 3, 5), (1, 1, 1, 1)]), st.integers(0, 99))
def test_any_plan_costs_what_it_does_by_hand(network, seed):
    plan, beta = random_plan(network, seed), network.system.beta
    cost, (by_user, changes) = evaluate(network, plan), cost_by_hand(network, plan)
    assert cost.user_tec == pytest.approx(by_user)
    assert cost.switching_tec + cost.prefetch_tec == pytest.approx(changes)
    assert cost.tec == pytest.approx(by_user.sum() + changes)
    assert cost.user_tec == pytest.approx(
        beta * cost.user_delay_s + (1 - beta) * cost.user_energy_j
    )
    assert sum(cost.delay_by_cause_s.values()) == pytest.approx(cost.delay_s)
    assert sum(cost.energy_by_cause_j.values()) == pytest.approx(cost.energy_j)


@given(support.instances(), st.integers(0, 99))
def test_a_converted_instance_costs_the_same_by_cause(instance, seed):
    plan = support.random_plan(instance, seed)
    alone = evaluate(instance, plan)
    converted = NetworkPlan(plan.offload[:, None], [[held] for held in plan.cache])
    cost = evaluate(Network.from_instance(instance), converted)
    extra = {"wire": 0, "program_fetch": 0, "contention": 0}
    assert cost.delay_by_cause_s == pytest.approx({**alone.delay_by_cause_s, **extra})
    assert cost.energy_by_cause_j == pytest.approx(alone.energy_by_cause_j)
    assert cost.task_tec[:, 0] == pytest.approx(alone.task_tec)
    assert (cost.hit_rate, cost.offload_share) == (alone.hit_rate, alone.offload_share)


def test_two_equal_jobs_each_take_twice_as_long():
    one = mec_gym.generate(num_users=1, num_rounds=1)
    two = one.replace(users=one.users * 2)
    alone, shared = evaluate(one, NetworkPlan([[1]])), evaluate(two, NetworkPlan([[1, 1]]))
    jobs = alone.delay_s - alone.delay_by_cause_s["generation"]
    assert shared.delay_by_cause_s["contention"] == pytest.approx(2 * jobs)
    assert shared.energy_j == pytest.approx(2 * alone.energy_j)


def holding(network, caches, place=0):
    rounds = [caches.get(at, [[]] * network.num_servers) for at in range(network.num_rounds)]
    return NetworkPlan(np.full(network.active.shape, place), rounds)


@pytest.mark.parametrize(
    ("name", "caches", "place", "message"),
    [
        (
            "tiny",
            {2: [[1]]},
            0,
            "round 2, server 's0' holds program 1 .* no user missed .* round 1",
        ),
        ("tiny", {3: [[1]]}, 1, "round 3, .* private"),
        ("tiny", {0: [[0]]}, 1, "caches start empty"),
        ("tiny", {1: [[0, 1]]}, 1, "round 1, server 's0' holds a size of 2, and its capacity is 1"),
        ("tiny", {1: [[2]]}, 1, "holds program 2, but the programs are numbered 0 to 1"),
        ("tiny", {}, 2, "user 'u0', round 0: place 2 is no server"),
        ("cloud", {4: [[], [3]]}, 2, "round 4, server 's1' holds program 3 .* installed there"),
    ],
)
def test_an_infeasible_plan_is_refused_with_its_cause(name, caches, place, message):
    network = case(name)
    with pytest.raises(InputError, match=message):
        evaluate(network, holding(network, caches, place))


@pytest.mark.parametrize(
    ("place", "cache", "message"),
    [
        ([0, 1], None, "a number per round and user"),
        ([[0], [1, 1]], None, "a number per round and user"),
        ([[0, 0.5]], None, "user 1, round 0: .* not 0.5"),
        ([[0, 0]], [[0]], "a list of program indexes per round and server"),
        ([[0, 0]], [[[-1]]], "round 0, server 0: a program must be at least 0"),
        ([[0, 0]], [[[0, 0]]], "lists a program twice"),
        ([[0, 0]], np.full((1, 1, 2), 2), "only 0 and 1"),
        ([[0, 0]], [[[]], [[]]], "place has 1 rounds but cache has 2"),
        ([[0, 0]] * 2, [[[]], []], "every server in every round"),
        ([[0, 0]], None, "1 rounds and 2 users but the network has 6 and 2"),
        ([[0, 0]] * 6, [[[], []]] * 6, "2 servers but the network has 1"),
    ],
)
def test_a_malformed_plan_is_refused(place, cache, message):
    with pytest.raises(InputError, match=message):
        evaluate(case("tiny"), NetworkPlan(place, cache))


def test_each_model_refuses_the_others_plan():
    with pytest.raises(InputError, match="needs a NetworkPlan"):
        evaluate(case("tiny"), Plan([0] * 6))
    with pytest.raises(InputError, match="needs a Plan"):
        evaluate(support.case("tiny"), NetworkPlan([[0]]))


def test_a_plan_is_a_value():
    plan = random_plan(case("two-cells"), 0)
    wider = NetworkPlan(plan.place, np.pad(plan.held.astype(int), ((0, 0), (0, 0), (0, 3))))
    assert len({plan, wider, pickle.loads(pickle.dumps(plan)), NetworkPlan(plan.place)}) == 2


def test_the_csv_has_a_row_per_task(tmp_path):
    network = case("two-cells")
    network = network.replace(users=[network.users[0].replace(name="=1+1"), network.users[1]])
    plan = random_plan(network, 1)
    mec_gym.save_plan_csv(network, plan, tmp_path / "plan.csv")
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert len(rows) == network.num_tasks
    assert {row["user"] for row in rows} == {"'=1+1", "u1"}
    assert sum(float(row["tec"]) for row in rows) == pytest.approx(evaluate(network, plan).tec)
