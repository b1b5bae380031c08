"""Stock PPO learns never to offload, unless its rewards are shaped. Needs the rl extra.

Run: python examples/stock_ppo.py [STEPS]
"""

import sys

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import mec_bench
import mec_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000


def train(wrapper):
    envs = make_vec_env(lambda: gymnasium.make("MecCache-v0"), 32, wrapper_class=wrapper)
    model = PPO("MlpPolicy", envs, n_steps=64, batch_size=512, n_epochs=4, ent_coef=0.01, seed=0)
    model.learn(steps)
    return lambda observation, action_mask: model.predict(observation, deterministic=True)[0]


agents = {"plain": train(None), "shaped": train(mec_gym.ShapedReward), "local": "local"}
mec_bench.compare(agents, episodes=20).show()
