"""What `MecSlotted-v0` does beyond that which `test_every_model.py` checks."""

import itertools

import gymnasium
import numpy as np
import pytest
import slotted
from hypothesis import given
from hypothesis import strategies as st
from slotted import instance_of, models

import baselines
import mec_gym
from mec_gym import CostModel, InputError, Option, evaluate


def make(**arguments):
    return gymnasium.make("MecSlotted-v0", **arguments).unwrapped


def one_user(programs, **arguments):
    """The options cost 3, 1 and 2, and the second needs the task's program in a cache of two."""
    options = [
        Option("local", price=3),
        Option("edge", price=1, server=0),
        Option("cloud", price=2),
    ]
    model = CostModel(options, program=np.array(programs)[:, None])
    sizes = {"num_slots": len(programs), "num_users": 1, "num_programs": 3, "cache_capacity": 2}
    env = make(costs=lambda _: model, **sizes | arguments)
    env.reset(seed=0)
    return env


def test_an_option_that_is_not_available_becomes_the_cheapest_one_that_is():
    env = one_user([0, 0, 0], instant_caching=True)
    assert env.action_masks()[:3].all()
    _, reward, *_, info = env.step([1, 0, 1, 0])
    assert (reward, info["option"], info["fallbacks"], info["repaired"]) == (-2, [2], 1, True)
    _, reward, *_, info = env.step([1, 1, 0, 0])
    assert (reward, info["hit"], info["invalid_action"]) == (-1, [True], False)


def test_without_instant_caching_a_choice_serves_from_the_next_slot():
    env = one_user([0, 0, 0], entry_cost=10, holding_cost=0.5)
    assert not env.action_masks()[1]
    steps = [env.step([1, 1, 0, 0]) for _ in range(3)]
    assert [step[1] for step in steps] == [-2, -11.5, -1.5]
    assert (steps[0][4]["invalid_action"], steps[0][4]["repaired"]) == (True, False)


def test_bits_count_only_in_the_slots_of_a_choice():
    env = one_user([0] * 4, update_every=2, instant_caching=True)
    infos = [env.step([0, *bits])[4] for bits in ([1, 0, 0], [1, 1, 1], [0, 0, 1], [0, 0, 0])]
    assert env.plan.cache == (((0,),), ((0,),), ((2,),), ((2,),))
    assert not any(info["invalid_action"] for info in infos)


@pytest.mark.parametrize(
    ("rule", "last"), [("lru", (1, 2)), ("lfu", (0, 2)), ("popular", (0, 1)), ("none", ())]
)
def test_the_rules_follow_the_requests(rule, last):
    env = one_user([0, 0, 0, 1, 1, 2], caching=rule, instant_caching=True)
    for _ in range(6):
        offers_edge = env.action_masks()[1]
        env.step([0])
    assert (env.plan.cache[-1], offers_edge) == ((last,), 2 in last)


@given(models(slots=5, extra=st.booleans()))
def test_the_observation_and_the_scores_show_the_cost_model(model):
    env, rng = make(instance=instance_of(model), lookahead=1), np.random.default_rng(0)
    (observation, _), total, ahead = env.reset(seed=0), 0.0, None
    users, everything = range(model.program.shape[1]), [range(3)] * 2
    for slot in range(len(model.program)):
        view = env.layout.read(observation, tec=True)
        assert view.mood == pytest.approx(model.features["mood"][slot] * view.active)
        assert ahead is None or view.cost == pytest.approx(ahead, rel=1e-4, abs=1e-5)
        offered = [slotted.available(model, (slot, user), everything) for user in users]
        for user, option in (
            (u, o) for u in users for o in offered[u] if o >= 0 and not model.extra
        ):
            alone = slotted.slot_costs(model, slot, [option if u == user else -1 for u in users])
            assert view.cost[user, option] == pytest.approx(alone.tec, rel=1e-4, abs=1e-5)
        rows = list(itertools.product(*offered))[:: 1 + rng.integers(5)]
        expected = [slotted.slot_costs(model, slot, row).tec for row in rows]
        assert env.layout.score(rows) == pytest.approx(expected)
        ahead = view.ahead_cost[:, 0]
        observation, reward, *_, info = env.step(env.action_space.sample())
        assert reward == pytest.approx(-info["user_tec"].sum() - info["server_tec"].sum())
        total -= reward
    assert total == pytest.approx(evaluate(env.instance, env.plan).tec)
    with pytest.raises(InputError, match="no episode is running"):
        env.layout.score(rows)


def test_a_model_without_a_cache_has_no_bits():
    env = make(costs=lambda _: CostModel([Option("a"), Option("b")]), render_mode="rgb_array")
    env.reset(seed=0)
    env.step([0, 1, 0, 1])
    assert (env.action_space.nvec.tolist(), env.render().shape) == ([2] * 4, (480, 864, 3))


def test_a_feature_may_not_hide_a_block():
    with pytest.raises(InputError, match="keeps the name 'cost'"):
        make(costs=lambda _: CostModel([Option("a")], features={"cost": 1}))


def test_every_episode_needs_the_same_options():
    def costs(tasks):
        return CostModel([Option(str(each)) for each in range(1 + tasks.program[0, 0])])

    env = make(costs=costs)
    with pytest.raises(InputError, match=r"gave \d options in this episode and \d in another"):
        [env.reset(seed=seed) for seed in range(20)]


def test_shaping_changes_every_return_by_the_same_amount():
    instance, returns = instance_of(slotted.random_model(3, 6, 3, extra=True)), []
    env = mec_gym.ShapedReward(make(instance=instance), gamma=1)
    for seed in range(3):
        env.reset(seed=0)
        env.action_space.seed(seed)
        shaped = sum(env.step(env.action_space.sample())[1] for _ in range(6))
        returns.append((-evaluate(instance, env.unwrapped.plan).tec, shaped))
    slopes = np.divide(*np.diff(returns, axis=0).T)
    assert slopes[0] == pytest.approx(slopes[1])
    assert slopes[0] > 0


@pytest.mark.parametrize("caching", ["lru", "agent"])
def test_the_parallel_form_passes_pettingzoos_test(caching):
    test = pytest.importorskip("pettingzoo.test", reason="needs the multi extra")
    env = mec_gym.parallel_env(costs=slotted.EXAMPLE, caching=caching, num_slots=9, activity=0.7)
    test.parallel_api_test(env, num_cycles=20)
    assert (env.metadata["name"], len(env.possible_agents)) == (
        "MecSlotted-v0",
        4 + (caching == "agent"),
    )


def test_the_agents_of_the_parallel_form_replay_a_plan_and_pay_its_tec():
    pytest.importorskip("pettingzoo", reason="needs the multi extra")
    instance = instance_of(slotted.random_model(5, 8, 3, extra=True))
    plan, env = (
        slotted.random_plan(instance, 0),
        mec_gym.parallel_env(instance=instance, caching="agent"),
    )
    env.reset(seed=0)
    steps = [env.step(actions) for actions in mec_gym.plan_to_actions(instance, plan, "parallel")]
    assert -sum(sum(step[1].values()) for step in steps) == pytest.approx(
        evaluate(instance, plan).tec
    )
    assert all(
        seen in env.observation_space(name) for step in steps for name, seen in step[0].items()
    )


def test_one_users_policy_is_asked_for_each_task():
    class Cloud:
        per_user = True

        def act(self, observation, action_mask):
            return 2

    instance = mec_gym.generate("edge-cloud", num_slots=9, activity=0.6, cache_capacity=0)
    assert (
        baselines.play(Cloud(), instance).option.tolist()
        == np.where(instance.active, 2, -1).tolist()
    )
