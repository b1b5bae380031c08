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
