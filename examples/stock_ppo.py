"""Stock MaskablePPO learns never to offload, unless its rewards are shaped. Needs the rl extra.

Run: python examples/stock_ppo.py [STEPS [SEED]]
"""

import sys

import gymnasium
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env

import mec_bench
import mec_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 600_000
seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0


def train(wrapper):
    envs = make_vec_env(lambda: gymnasium.make("MecCache-v0"), 128, wrapper_class=wrapper)
    options = {"n_steps": 32, "batch_size": 1024, "n_epochs": 4, "ent_coef": 0.01}
    model = MaskablePPO("MlpPolicy", envs, learning_rate=1e-3, seed=seed, **options).learn(steps)
    return lambda seen, mask: model.predict(seen, action_masks=mask, deterministic=True)[0]


agents = {"plain": train(None), "shaped": train(mec_gym.ShapedReward), "local": "local"}
mec_bench.compare(agents, episodes=20).show()
