import gymnasium
import numpy as np

import mec_gym


def test_shaping_moves_every_policys_discounted_return_by_the_same_amount():
    env, discount = mec_gym.ShapedReward(gymnasium.make("MecCache-v0", num_tasks=50), 0.9), 0.9
    env.action_space.seed(0)
    returns = []
    for _ in range(6):
        env.reset(seed=5)
        steps = [env.step(env.action_space.sample()) for _ in range(50)]
        rewards = [(step[1], step[4]["unshaped_reward"]) for step in steps]
        returns.append(discount ** np.arange(50) @ rewards)
    shaped, plain = np.transpose(returns)
    costs = env.unwrapped.instance.costs
    offsets = shaped - 2 / (costs.upload.mean() + costs.miss.mean()) * plain
    assert np.ptp(offsets) < 1e-4 < 0.1 < np.ptp(plain)
