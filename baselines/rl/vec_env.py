"""The native vector environment is wrapped here as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import iterate
from gymnasium.wrappers.vector import ClipReward
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from mec_gym import ShapedReward, ShapedVectorReward
from mec_gym.core.checks import number
from mec_gym.core.env import warn_of_unknown
from mec_gym.envs.vector import MecCacheVectorEnv
from mec_gym.scenarios.scenario import PARAMETERS

_SINGLE = {"observation_space": "single_observation_space", "action_space": "single_action_space"}


def make_vec_env(
    num_envs: int = 128,
    *,
    shaped: bool = True,
    gamma: float = 0.99,
    floor: float | None = None,
    **arguments: Any,
) -> VecEnv:
    """Return a fast `VecEnv` with action masks. It takes the arguments of `MecCache-v0`.

    Unless `shaped` is false, rewards are shaped for training (see `mec_gym.ShapedReward`). Either
    way it acts as a `Monitor` of the plain reward, so `evaluate_policy` and the evaluation
    callbacks give minus the TEC. `info` is empty until an episode ends.

    A `floor` under the shaped rewards, such as -5, keeps one deep fade or huge task from swamping
    a batch. Such costs then count for less than they do in the TEC.
    """
    envs: VectorEnv
    envs = MecCacheVectorEnv(num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
    if not shaped:
        return _Adapter(envs, (Monitor,))
    envs = ShapedVectorReward(envs, gamma)
    envs = envs if floor is None else ClipReward(envs, number("floor", floor, -np.inf, 0))
    return _Adapter(envs, (Monitor, ShapedReward))


class _Adapter(VecEnv):
    def __init__(self, envs: VectorEnv, acts_as: tuple[type, ...]) -> None:
        self._envs, self._acts_as = envs, acts_as
        self._returns, self._lengths = np.zeros((2, envs.num_envs))
        self._attributes: list[dict[str, Any]] = [{} for _ in range(envs.num_envs)]
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        seeds, options = self._seeds, self._options
        self._reset_seeds()
        self._reset_options()
        return self._restart(list(range(self.num_envs)), seeds, options)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self._envs.step(self._actions)
        ended = terminated | truncated
        self._returns += info.get("unshaped_reward", rewards)
        self._lengths += 1
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for env in np.flatnonzero(ended).tolist():
            infos[env] = {
                "terminal_observation": info["final_obs"][env],
                "TimeLimit.truncated": not terminated[env],
                "episode": {"r": float(self._returns[env]), "l": int(self._lengths[env])},
            }
            self._begin(env, info)
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self._envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        native, name = self._envs.unwrapped, _SINGLE.get(attr_name, attr_name)
        owners = [self._attributes[env] for env in self._get_indices(indices)]
        return [own[attr_name] if attr_name in own else getattr(native, name) for own in owners]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in PARAMETERS or hasattr(self._envs.unwrapped, attr_name):
            raise AttributeError(f"cannot set {attr_name}: parameters are fixed by make_vec_env")
        for env in self._get_indices(indices):
            self._attributes[env][attr_name] = value

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        chosen = list(self._get_indices(indices))
        if method_name == "action_masks":
            return list(self._envs.unwrapped.action_masks()[chosen])  # type: ignore[attr-defined]
        if method_name != "reset":
            raise AttributeError(f"env_method can call action_masks and reset, not {method_name}")
        seeds, options = ([kwargs.get(name)] * self.num_envs for name in ("seed", "options"))
        observations = self._restart(chosen, seeds, options)
        each = list(iterate(self._envs.observation_space, observations))
        return [(each[env], self.reset_infos[env]) for env in chosen]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        is_wrapped = any(issubclass(each, wrapper_class) for each in self._acts_as)
        return [is_wrapped for _ in self._get_indices(indices)]

    def _restart(self, chosen: list[int], seeds: Any, options: list[Any]) -> Any:
        warn_of_unknown({key for each in options for key in each or ()}, "instance")
        mask = np.zeros(self.num_envs, np.bool_)
        mask[chosen] = True
        instances = [(each or {}).get("instance") for each in options]
        native = {"reset_mask": mask, "instance": instances}
        observations, info = self._envs.reset(seed=seeds, options=native)
        for env in chosen:
            self._begin(env, info)
        return observations

    def _begin(self, env: int, info: dict[str, Any]) -> None:
        self._returns[env] = self._lengths[env] = 0
        self.reset_infos[env] = {name: info[name][env] for name in ("action_mask", "seed")}
