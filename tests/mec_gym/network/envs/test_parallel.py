import warnings

import networks
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from networks import EXPECTED, case, random_network

import mec_gym
import oracle
from mec_gym import InputError, evaluate, parallel_env

pytest.importorskip("pettingzoo", reason="needs the multi extra")

VARIED = {"num_users": 3, "num_servers": 2, "num_rounds": 12, "activity": 0.7, "public_share": 0.5}


@pytest.mark.parametrize("name", EXPECTED)
def test_replaying_the_optimum_pays_all_agents_minus_its_tec(name):
    network = case(name)
    best, env = oracle.solve(network), parallel_env(instance=network, caching="agent")
    env.reset()
    steps = [env.step(each) for each in mec_gym.plan_to_actions(network, best.plan, "parallel")]
    paid = -np.sum([list(rewards.values()) for _, rewards, *_ in steps], axis=0)
    assert paid.sum() == pytest.approx(best.tec, rel=1e-12)
    assert paid[: network.num_users] == pytest.approx(evaluate(network, best.plan).user_tec)
    assert env.agents == []
    assert all(seen[name] in env.observation_space(name) for seen, *_ in steps for name in seen)


def test_under_a_rule_the_users_share_the_cost_of_the_changes():
    env = parallel_env(**VARIED, switching_cost=0.3)
    env.reset(seed=0)
    steps = [env.step(dict.fromkeys(env.agents, 1)) for _ in range(12)]
    paid = -np.sum([list(rewards.values()) for _, rewards, *_ in steps], axis=0)
    cost = evaluate(env.instance, env.plan)
    assert cost.switching_tec > 0
    assert paid == pytest.approx(cost.user_tec + cost.switching_tec / 3)
    assert sum(step[4]["user_1"]["delay_s"] for step in steps) == pytest.approx(
        cost.user_delay_s[1]
    )


@pytest.mark.parametrize("mode", ["costs", "physical"])
def test_a_user_sees_its_own_task_and_no_other(mode):
    network = random_network(3, 3, 2, 3, 4)
    others = random_network(4, 3, 2, 3, 4).users
    seen = []
    for users in (network.users, (others[0], network.users[1], others[2])):
        env = parallel_env(
            instance=network.replace(users=users), lookahead=2, observation_mode=mode
        )
        seen.append(env.reset()[0])
    assert np.array_equal(seen[0]["user_1"]["observation"], seen[1]["user_1"]["observation"])
    assert not np.array_equal(seen[0]["user_0"]["observation"], seen[1]["user_0"]["observation"])
    own, state = (
        env.layout.read(seen[1]["user_1"]["observation"]),
        env.state_layout.read(env.state()),
    )
    assert np.array_equal(own.cost, state.cost[1])
    assert np.array_equal(own.ahead_needs, state.ahead_needs[1])
    assert np.array_equal(own.size, state.size)


def test_a_server_sees_what_its_own_cell_needs():
    network = random_network(5, 6, 2, 3, 2)
    seen = parallel_env(instance=network, caching="agent").reset()[0]
    for server in range(2):
        needed = [task[0] for task in networks.tasks_of(network, 0).values() if task[4] == server]
        expected = [*np.eye(2)[server], *np.log1p(np.bincount(needed, minlength=3))]
        assert seen[f"server_{server}"][-5:] == pytest.approx(expected)


@pytest.mark.parametrize(
    "arguments",
    [{"num_rounds": 12}, VARIED | {"caching": "agent"}, VARIED | {"dict_observation": False}],
)
def test_pettingzoos_own_tests_pass_without_a_warning(arguments):
    from pettingzoo.test import parallel_api_test, parallel_seed_test
    from pettingzoo.test.state_test import state_test
    from pettingzoo.utils import parallel_to_aec

    with warnings.catch_warnings(action="error"):
        parallel_api_test(parallel_env(**arguments))
        parallel_seed_test(lambda: parallel_env(**arguments))
        state_test(parallel_to_aec(parallel_env(**arguments)), parallel_env(**arguments))


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"user_0": 0}, "'user_1' has no action"),
        ({"user_0": 0, "user_1": 0, "server_0": [0, 0]}, "'server_0' is no agent here"),
        ({"user_0": 0, "user_1": 2}, "user_1: action 2 is outside"),
        ([0, 0], "a dict by agent"),
    ],
)
def test_bad_actions_name_the_agent(actions, message):
    env = parallel_env(instance=case("tiny"))
    with pytest.raises(ResetNeeded):
        env.step(actions)
    env.reset()
    with pytest.raises(InputError, match=message):
        env.step(actions)


def test_stock_ppo_trains_through_supersuit():
    sb3 = pytest.importorskip("stable_baselines3", reason="needs the rl extra")
    supersuit = pytest.importorskip("supersuit", reason="needs SuperSuit")
    envs = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env(**VARIED))
    envs = supersuit.concat_vec_envs_v1(envs, 2, base_class="stable_baselines3")
    envs = sb3.common.vec_env.VecMonitor(envs)
    model = sb3.PPO("MultiInputPolicy", envs, n_steps=24, batch_size=48, n_epochs=1).learn(144)
    assert len(model.ep_info_buffer) == 12


def sampled(env, infos):
    masks = {name: info["action_mask"] for name, info in infos.items()}
    return {name: env.action_space(name).sample(masks[name]) for name in env.agents}


@pytest.mark.parametrize("form", ["multi-discrete", "discrete"])
@pytest.mark.parametrize("problem", [VARIED, {"scenario": "deadlines", "num_slots": 9}])
def test_other_forms_of_servers_have_masks_and_the_same_info_throughout(form, problem):
    from pettingzoo.test import parallel_api_test

    keys = ["action_mask", "hit"]
    env = parallel_env(caching="agent", server_actions=form, info_keys=keys, **problem)
    seen, infos = env.reset(seed=0)
    while env.agents:
        assert all(seen[name] in env.observation_space(name) for name in env.agents)
        assert all(list(infos[name]) == keys for name in env.agents)
        assert (seen["server_0"]["action_mask"] == infos["server_0"]["action_mask"]).all()
        seen, *_, infos = env.step(sampled(env, infos))
    assert env.plan.held.any()
    # PettingZoo 1.25's test takes any mask in an observation for that of a `Discrete` space.
    env = parallel_env(
        caching="agent", server_actions=form, dict_observation=form == "discrete", **problem
    )
    parallel_api_test(mec_gym.ShapedReward(env), 20)


def test_a_discrete_server_keeps_its_cache_and_asks_for_one_more_program():
    env = parallel_env("prefetching", caching="agent", server_actions="discrete", num_users=1)
    env.reset(seed=0)
    for action in (3, 0, 5, 0):
        env.step({"user_0": 0, "server_0": action})
    assert [held for (held,) in env.plan.cache] == [(), (2,), (2,), (2, 4)]


def test_the_layouts_read_what_each_agent_sees():
    env = parallel_env(caching="agent", dict_observation=("obs", "mask"), **VARIED)
    seen, _ = env.reset(seed=1)
    network, user = env.instance, env.instance.active[0].argmax()
    assert env.layout.read(seen[f"user_{user}"]).needs.argmax() == network.program[0, user]
    view, own = env.server_layout.read(seen["server_1"]), network.active[0] & (network.cell[0] == 1)
    assert view.is_server.tolist() == [0, 1]
    assert np.expm1(view.own_requests) == pytest.approx(
        np.bincount(network.program[0, own], None, 6)
    )
    assert view.public.tolist() == [1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("caching", ["lru", "agent"])
@pytest.mark.parametrize("problem", [VARIED, {"scenario": "deadlines", "num_slots": 9}])
def test_the_agents_shaped_rewards_average_to_the_controllers(caching, problem):
    env = mec_gym.ShapedReward(parallel_env(caching=caching, **problem), 0.9)
    controller = mec_gym.ShapedReward(type(env.unwrapped._env)(caching=caching, **problem), 0.9)
    env.reset(seed=0), controller.reset(seed=0)
    while env.agents:
        actions = {name: env.action_space(name).sample() for name in env.agents}
        rewards, expected = env.step(actions)[1], controller.step(np.hstack([*actions.values()]))[1]
        assert sum(rewards.values()) / env.instance.num_users == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"max_cycles": 25}, "length is num_rounds"),
        ({"num_agents": 3}, "did you mean 'num_users'"),
        ({"server_actions": "bits"}, "server_actions"),
        ({"info_keys": ["mask"]}, "key of info"),
    ],
)
def test_other_libraries_arguments_point_to_ours(arguments, cause):
    with pytest.raises(InputError, match=cause):
        parallel_env(**arguments)
