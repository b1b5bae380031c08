import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv
from gymnasium.wrappers import Autoreset, TimeLimit
from support import make

import baselines
import mec_gym
from mec_gym import ShapedReward, generate
from mec_gym.model.instance import TASK_COLUMNS


def returns(env, seed, policy, discount):
    """The shaped and the plain discounted return of one episode."""
    (observation, info), done, rewards = env.reset(seed=seed), False, []
    while not done:
        observation, shaped, done, _, info = env.step(policy(observation, info["action_mask"]))
        rewards.append((shaped, info["unshaped_reward"]))
    return discount ** np.arange(len(rewards)) @ rewards


@pytest.mark.parametrize(
    "problem",
    [
        {"scenario": "weak-channel", "num_tasks": 50},
        {"instance": [generate(seed=k, num_tasks=30, distance_m=30 + 20 * k) for k in range(5)]},
    ],
)
def test_every_policy_and_episode_share_one_scale(problem):
    env, slopes = ShapedReward(make(**problem), 0.9), []
    env.action_space.seed(0)
    for seed in range(5):
        played = [returns(env, seed, lambda *_: env.action_space.sample(), 0.9) for _ in range(4)]
        shaped, plain = np.diff(played, axis=0).T
        slopes += list(shaped / plain)
    assert min(slopes) > 0
    assert slopes == pytest.approx([slopes[0]] * 15, rel=1e-6)


@pytest.mark.slow
def test_the_cheaper_policy_has_the_higher_shaped_return_over_many_episodes():
    env = ShapedReward(make(scenario="zipf", cache_capacity=6), gamma=1)
    lru, local = (
        np.mean([returns(env, seed, policy, 1) for seed in range(10**6, 10**6 + 100)], axis=0)
        for policy in (baselines.lru, baselines.local)
    )
    assert lru[1] < local[1]
    assert lru[0] < local[0]


def test_no_shaped_reward_depends_on_a_later_task():
    first, other = generate(seed=1, num_tasks=40), generate(seed=2, num_tasks=40, distance_m=90)
    second = first.replace(
        **{n: np.r_[getattr(first, n)[:20], getattr(other, n)[20:]] for n in TASK_COLUMNS}
    )
    rewards = []
    for instance in (first, second):
        env = ShapedReward(make(instance=instance))
        env.reset(seed=0)
        rewards.append([env.step((task + 1) % 5)[1] for task in range(21)])
    assert rewards[0][:20] == rewards[1][:20]
    assert rewards[0][20] != rewards[1][20]


@pytest.mark.parametrize("limit", [3, 99])
def test_autoreset_on_either_side_of_the_wrapper_changes_nothing(limit):
    def plain():
        return TimeLimit(make(num_tasks=5), limit)

    inside, outside = ShapedReward(Autoreset(plain())), Autoreset(ShapedReward(plain()))
    vector = SyncVectorEnv([lambda: ShapedReward(plain())])
    for env in (inside, outside, vector):
        env.reset(seed=4)
    for _ in range(20):
        assert inside.step(1)[1] == outside.step(1)[1] == vector.step([1])[1][0]


def test_gymnasiums_own_vector_is_told_what_to_wrap():
    with pytest.raises(mec_gym.InputError, match="wrap each environment in ShapedReward"):
        mec_gym.ShapedVectorReward(SyncVectorEnv([make]))
