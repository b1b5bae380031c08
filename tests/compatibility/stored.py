"""Files that users store with other libraries. To record a release, run this file on that release:

python stored.py RELEASE

It writes Stable-Baselines3 archives, a `VecNormalize` file and Minari data sets. Their pickles and
specs name modules of ours. stored.json has the libraries' versions, and each model's TEC.
"""

import json
import os
import sys
from pathlib import Path

import gymnasium
import numpy as np

import mec_bench
import mec_gym

SEED = 1_000_000
PLACEMENT = {"action_mode": "placement"}
ENVIRONMENTS = {  # by the name of a model's archive
    "shared-policy": ("MecCache-v0", {"num_tasks": 20}),
    "normalised": ("MecCache-v0", {"num_tasks": 20, **PLACEMENT}),
    "network": ("MecNetwork-v0", {"scenario": "prefetching", "num_rounds": 8, "caching": "lru"}),
    "slotted": ("MecSlotted-v0", {"num_users": 2, "num_slots": 8, "num_programs": 3}),
    "graph": ("MecGraph-v0", {"num_tasks": 20}),
}


def make(name):
    env_id, arguments = ENVIRONMENTS[name]
    return gymnasium.make(env_id, **arguments)


def record_model(name, folder):
    """Train briefly and save. Return the TEC that Stable-Baselines3 itself gets."""
    from sb3_contrib import MaskablePPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    from baselines.rl import SharedMaskablePolicy

    envs = DummyVecEnv([lambda: make(name)])
    if name == "normalised":
        envs = VecNormalize(envs, norm_reward=False)
    policy = SharedMaskablePolicy if name == "shared-policy" else "MlpPolicy"
    options = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "policy_kwargs": {"net_arch": [4]}}
    model = MaskablePPO(policy, envs, seed=0, **options).learn(32)
    if name == "network":
        model.caching = "lru"
    model.save(folder / f"{name}.zip")
    if name == "normalised":
        envs.save(folder / f"{name}.pkl")
    envs.training = False
    envs.seed(SEED)
    observations, tec, done = envs.reset(), 0.0, False
    while not done:
        masks = np.array(envs.env_method("action_masks"))
        actions, _ = model.predict(observations, action_masks=masks, deterministic=True)
        observations, (reward,), (done,), _ = envs.step(actions)
        tec -= float(reward)
    return tec


def record_data_set(name):
    """Store an episode of random actions in a wrapped environment, as a user's own code would."""
    import minari
    from minari.data_collector import EpisodeBuffer

    env = mec_gym.ShapedReward(make(name), gamma=0.9)
    env.action_space.seed(0)
    first, info = env.reset(seed=SEED)
    steps, done = [], False
    while not done:
        action = env.action_space.sample(info["action_mask"])
        observation, reward, done, _, info = env.step(action)
        steps.append((observation, action, reward, done))
    observations, actions, rewards, ends = map(list, zip(*steps, strict=True))
    episode = EpisodeBuffer(
        seed=SEED,
        observations=np.array([first, *observations]),
        actions=np.array(actions),
        rewards=rewards,
        terminations=ends,
        truncations=[False] * len(ends),
    )
    minari.create_dataset_from_buffers(f"{name}-v0", [episode], env=env, data_format="arrow")


def record(folder):
    import minari
    import stable_baselines3

    os.environ["MINARI_DATASETS_PATH"] = str(folder / "minari")
    mec_bench.demonstrate("optimal", episodes=2, num_tasks=20, minari="single-v0")
    for name in ("network", "slotted", "graph"):
        record_data_set(name)
    facts = {
        "versions": {each.__name__: each.__version__ for each in (minari, stable_baselines3)},
        "tec": {name: record_model(name, folder) for name in ENVIRONMENTS},
    }
    (folder / "stored.json").write_text(json.dumps(facts, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
