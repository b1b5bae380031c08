import itertools

import networks
import numpy as np
import pytest
from hypothesis import given, settings
from networks import random_network, round_by_hand, tasks_of, weigh
from support import chain, cost

import baselines
import mec_gym
import oracle
from baselines.network.foresight.forecast import RequestForecast
from baselines.playing import run_episode
from mec_gym import InputError, Network, NetworkPlan, evaluate, generate

SIMPLE = [
    baselines.AllLocal(),
    baselines.Nearest("lru"),
    baselines.Nearest("lfu"),
    baselines.RandomPlaces(),
    baselines.MostPopular(),
    baselines.BestResponse(),
]


@settings(max_examples=25)
@given(networks.networks())
def test_no_scheme_needs_a_repair_or_beats_the_optimum(network):
    episodes = [run_episode(agent, network, 0, 0) for agent in (*SIMPLE, baselines.Foresight())]
    assert not any(each.invalid_actions or each.repairs for each in episodes)
    plans = [baselines.popular_cache(network), baselines.cache_oblivious(network)]
    least = min(evaluate(network, plan).tec for plan in plans + [each.plan for each in episodes])
    assert least >= oracle.solve(network).tec * (1 - 1e-12)


def test_with_one_user_the_rules_are_the_single_users():
    instance = generate(seed=3, num_tasks=150)
    network = Network.from_instance(instance)
    assert cost(baselines.AllLocal(), network) == pytest.approx(cost(baselines.local, instance))
    assert cost(baselines.Nearest("lru"), network) == pytest.approx(cost(baselines.lru, instance))
    assert cost(baselines.Nearest("lfu"), network) == pytest.approx(cost(baselines.LFU(), instance))


def test_nearest_follows_the_user_from_cell_to_cell():
    network = generate("mobility", activity=0.8)
    plan = baselines.play(baselines.Nearest(), network)
    assert np.array_equal(plan.place, (1 + network.cell) * network.active)


def test_most_popular_runs_only_what_it_holds_or_wants():
    network = Network.from_instance(chain([0, 0, 1, 1, 1, 0, 1], cache_capacity=1))
    plan = baselines.play(baselines.MostPopular(), network)
    assert plan.place[:, 0].tolist() == [1, 1, 0, 0, 1, 0, 1]
    assert [held for (held,) in plan.cache] == [(), (0,), (0,), (0,), (0,), (1,), (1,)]


@pytest.mark.parametrize("seed", range(5))
def test_after_best_response_no_user_gains_by_moving_alone(seed):
    network = random_network(seed, 6, 2, 2, 6)
    network = network.replace(servers=[each.replace(installed=[0, 1]) for each in network.servers])
    plan, data = baselines.play(baselines.BestResponse(), network), np.zeros(6, int)
    assert evaluate(network, plan).delay_by_cause_s["contention"] > 0
    for at, places in enumerate(plan.place):
        tasks = tasks_of(network, at)
        paid = weigh(network, *round_by_hand(network, tasks, data, places, [(), ()])[:2])
        for user, other in itertools.product(tasks, range(3)):
            moved = np.where(np.arange(6) == user, other, places)
            instead = weigh(network, *round_by_hand(network, tasks, data, moved, [(), ()])[:2])
            assert instead[user] >= paid[user] * (1 - 1e-8)
        data = np.where(network.active[at], places, data)


@pytest.mark.parametrize("name", mec_gym.NETWORK_SCENARIOS)
@pytest.mark.slow
def test_foresight_beats_every_simple_policy(name):
    episodes = {"crowd": 1, "shared-cell": 24}.get(name, 4)  # where it leads by 2%, it needs many
    drawn = [generate(name, seed) for seed in range(episodes)]
    totals = [
        sum(cost(agent, each) for each in drawn) for agent in (baselines.Foresight(name), *SIMPLE)
    ]
    assert totals[0] < min(totals[1:])


@pytest.mark.slow
def test_with_one_user_foresight_is_close_to_the_online_optimum():
    drawn = [generate(seed=seed) for seed in range(4)]
    ours = sum(cost(baselines.Foresight("paper"), Network.from_instance(each)) for each in drawn)
    assert ours < 1.03 * sum(cost(oracle.OnlineOptimum(), each) for each in drawn)


def test_the_forecast_learns_a_pipeline():
    forecast, users = RequestForecast(3, 5), np.arange(3)
    for step in range(30):
        forecast.observe(users, (users + step) % 5)
    program, probability = forecast.likeliest()
    assert (program == (np.arange(5) + 1) % 5).all()
    assert probability.min() > 0.85
    values = np.random.default_rng(0).random((3, 1, 5))
    ahead = forecast.forward(np.eye(5)[forecast.last])
    assert forecast.backward(values)[users, 0, forecast.last] == pytest.approx(
        (ahead * values[:, 0]).sum(1)
    )


def test_foresight_declines_a_network_that_is_too_large():
    with pytest.raises(baselines.NotApplicable, match="too many"):
        baselines.play(baselines.Foresight(), generate("shared-cell", num_programs=2000))


class Counting:
    """Offloads every third task of its own user."""

    per_user, caching = True, "none"

    def reset(self, layout, rng):
        self.layout, self.tasks = layout, 0

    def act(self, observation, action_mask):
        assert self.layout.read(observation).active == 1
        self.tasks += 1
        return self.tasks % 3 == 0


def test_each_user_has_its_own_copy_of_a_per_user_agent():
    network = generate("shared-cell", num_rounds=20, activity=0.6)
    expected = network.active & (network.active.cumsum(axis=0) % 3 == 0)
    assert baselines.play(Counting(), network) == NetworkPlan(expected)


def test_a_per_user_agent_is_refused_where_it_does_not_fit():
    with pytest.raises(baselines.NotApplicable, match="for a network"):
        baselines.play(Counting(), generate())

    def policy(observation, action_mask):
        return 2

    policy.per_user = True
    with pytest.raises(InputError, match="user 0: action 2 is outside"):
        baselines.play(policy, generate("shared-cell"))
    policy.caching = "agent"
    with pytest.raises(InputError, match="must be a rule"):
        baselines.play(policy, generate("shared-cell"))


def test_what_serves_one_model_refuses_the_other():
    network, flags = generate("cloud", num_rounds=2), np.zeros((1, 8))
    with pytest.raises(InputError, match="there is no solve_offloading"):
        oracle.solve_offloading(network, flags)
    with pytest.raises(baselines.NotApplicable, match="for a single user"):
        baselines.play(baselines.LFU(), network)
    with pytest.raises(baselines.NotApplicable, match="for a network"):
        baselines.play(baselines.Foresight(), generate())


def test_a_high_switching_cost_does_not_keep_foresights_cache_empty():
    network = generate(num_users=1, switching_cost=0.8)
    assert cost(baselines.Foresight("paper"), network) < 0.95 * cost(baselines.AllLocal(), network)
