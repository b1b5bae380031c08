"""The environment with stocks, on cases that are worked by hand."""

import gymnasium
import numpy as np
import pytest

import mec_gym
from mec_gym import Backlog, Budget, CostModel, Limit, Option, Spend
from mec_gym.slotted.drawing import slotted_timeline


def three_users(tasks, income=1.0):
    own = [Spend("battery", [1, 2, 3], at=tasks.user), Spend("bits", 4, at=tasks.user)]
    options = [
        Option("drop", price=9),
        Option("send", price=1, spends=[*own, Spend("channels", 1)]),
        Option("slow", price=5),
    ]
    levels = {"battery": Budget(2, income, 3), "bits": Backlog(5, income, [1, 10, 100])}
    return CostModel(options, stocks=levels | {"channels": Limit(1)})


SETTING = {"costs": three_users, "num_users": 3, "num_slots": 3}


def test_users_are_served_in_order_and_the_rest_fall_back():
    env = gymnasium.make("MecSlotted-v0", **SETTING).unwrapped
    observation, info = env.reset(seed=0)
    view = env.layout.read(observation)
    assert info["action_mask"][1::3].tolist() == view.available[:, 1].tolist() == [1, 1, 0]
    assert view.spend[1, 1].tolist() == [2, 4, 1]
    assert view.spend_level[1, 1].tolist() == [2, 5, 1]
    assert view.spend_share[:, 1, 0].tolist() == [0.5, 1, 1.5]
    assert env.layout.score([[1, 0, 2], [1, 1, 0], [0, 0, 1]]).tolist() == [15, np.inf, np.inf]

    observation, reward, *_, info = env.step([1, 1, 0])
    assert (info["option"].tolist(), info["fallbacks"], info["repaired"]) == ([1, 2, 0], 1, True)
    assert info["user_tec"].tolist() == [1 + 2, 5 + 60, 9 + 600]
    assert reward == -info["user_tec"].sum()
    assert env.layout.read(observation).stock_level.tolist() == [2, 3, 3, 2, 6, 6, 1]
    assert env.layout.score([[0, 0, 1]]).tolist() == [19]
    assert slotted_timeline(env.instance, env.plan, 0, 1)["stocks"] == {
        "battery": [pytest.approx(8 / 3)],
        "bits": [pytest.approx(14 / 3)],
        "channels used": [1],
    }


def test_a_user_sees_and_pays_for_its_own_stocks():
    env = mec_gym.parallel_env(**SETTING, lookahead=1)
    env.reset(seed=0)
    seen, rewards, *_ = env.step({"user_0": 1, "user_1": 0, "user_2": 0})
    assert list(rewards.values()) == [-3, -69, -609]
    view = env.layout.read(seen["user_2"])
    assert view.spend_level[1].tolist() == [3, 6, 1]
    assert view.ahead_spend[0, 1].tolist() == [3, 4, 1]
    assert "stock_level" not in env.layout.shapes


def test_an_income_shows_only_after_its_slot():
    seen = []
    for last in (0, 0.5):
        income = np.array([[0], [last], [last]])
        instance = mec_gym.generate(**SETTING | {"costs": lambda t, x=income: three_users(t, x)})
        env = gymnasium.make("MecSlotted-v0", instance=instance, lookahead=2).unwrapped
        first, second = env.reset(seed=0)[0], env.step([0, 0, 0])[0]
        seen.append([first, second, env.layout._present().costs.income, env.step([0, 0, 0])[0]])
    assert list(map(np.array_equal, *seen)) == [True, True, True, False]
