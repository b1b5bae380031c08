"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.wrappers.vector import ClipReward
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from mec_gym.envs.shaping import ShapedVectorReward
from mec_gym.envs.vector import MecCacheVectorEnv

WORST_REWARD = -5.0


def make_vec_env(
    num_envs: int = 128, *, shaped: bool = True, gamma: float = 0.99, **arguments: Any
) -> VecEnv:
    """A fast `VecEnv` with action masks, taking the arguments of `MecCache-v0`.

    Unless `shaped` is false, rewards are shaped for training (see `mec_gym.ShapedReward`) and
    floored at -5, so that one deep fade or huge task does not swamp a batch.
    `info` is empty until an episode ends; `info["episode"]["r"]` is then minus its TEC.
    """
    envs = MecCacheVectorEnv(num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
    return _Adapter(ClipReward(ShapedVectorReward(envs, gamma), WORST_REWARD) if shaped else envs)


class _Adapter(VecEnv):
    def __init__(self, envs: VectorEnv) -> None:
        self._envs = envs
        self._returns, self._lengths = np.zeros((2, envs.num_envs))
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> np.ndarray:
        seeds: Any = None if self._seeds[0] is None else self._seeds
        self._reset_seeds()
        self._returns[:] = self._lengths[:] = 0
        return self._envs.reset(seed=seeds)[0]

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, _, info = self._envs.step(self._actions)
        self._returns += info.get("unshaped_reward", rewards)
        self._lengths += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for env in np.flatnonzero(ended):
            infos[env] = {
                "terminal_observation": info["final_obs"][env],
                "TimeLimit.truncated": False,
                "episode": {"r": float(self._returns[env]), "l": int(self._lengths[env])},
            }
            self._returns[env] = self._lengths[env] = 0
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self._envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name}: parameters are fixed by make_vec_env")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        rows: Sequence[Any] = getattr(self._envs.unwrapped, method_name)(*args, **kwargs)
        return [rows[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
