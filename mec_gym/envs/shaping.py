"""Reward shaping that lets a learner get past the first cache misses."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from mec_gym.base.arrays import Bools, Floats, Singles
from mec_gym.base.checks import number
from mec_gym.base.errors import InputError
from mec_gym.envs import dynamics
from mec_gym.envs.engine import Engine
from mec_gym.model.costs import EDGE, LOCAL, MISS, UPLOAD

COLD_START_REWARD = 2.0  # the size of a shaped reward worth one upload and one miss


class ShapedReward(gymnasium.Wrapper[Singles, Any, Singles, Any], RecordConstructorArgs):
    """For training only: rewards from which stock PPO learns to offload.

    The shaped reward is `scale * (reward + baseline + gamma * potential' - potential)`.

    - The baseline is the task's cost without a cache: run locally, or offloaded from cold if
      that is cheaper. No action changes it.
    - The potential credits each cached program with its mean miss cost in this instance, and
      data at the edge with the mean upload cost. It is zero once the episode ends.
    - The scale makes an upload plus a miss worth 2.

    None of these changes which policy is best for an instance. `gamma` should be the learner's.
    `info["unshaped_reward"]` keeps the environment's own reward.
    """

    def __init__(self, env: gymnasium.Env[Singles, Any], gamma: float = 0.99) -> None:
        RecordConstructorArgs.__init__(self, gamma=gamma)
        super().__init__(env)
        self._shaper = _Shaper(env.unwrapped, gamma)

    def reset(self, **arguments: Any) -> tuple[Singles, dict[str, Any]]:  # type: ignore[override]
        """Start an episode and take its mean costs."""
        seen = self.env.reset(**arguments)
        self._shaper.begin(np.ones(1, np.bool_))
        return seen

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Step, and shape the reward."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        shaped = self._shaper.shape(np.array([reward]), np.array([terminated]))
        info["unshaped_reward"] = reward
        return observation, float(shaped[0]), terminated, truncated, info

    def action_masks(self) -> Bools:
        """The environment's masks."""
        return self.env.get_wrapper_attr("action_masks")()


class ShapedVectorReward(VectorWrapper):
    """`ShapedReward` for the native vector environment."""

    def __init__(self, env: VectorEnv, gamma: float = 0.99) -> None:
        super().__init__(env)
        self._shaper = _Shaper(env.unwrapped, gamma)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:  # type: ignore[override]
        """Start episodes and take their mean costs."""
        observations, info = self.env.reset(**arguments)
        self._shaper.begin(info["_seed"])
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step, and shape the rewards."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        shaped = self._shaper.shape(rewards, terminated) * (info["_delay_s"] | terminated)
        if "seed" in info:
            self._shaper.begin(info["_seed"])
        for part in filter(None, (info, info.get("final_info"))):
            part |= {"unshaped_reward": rewards, "_unshaped_reward": part["_delay_s"]}
        return observations, shaped, terminated, truncated, info

    def action_masks(self) -> Bools:
        """The environments' masks."""
        return self.env.unwrapped.action_masks()  # type: ignore[attr-defined]


class _Shaper:
    """The arithmetic of both wrappers, over the E environments of one engine."""

    def __init__(self, env: object, gamma: float) -> None:
        engine = getattr(env, "_engine", None)
        if not isinstance(engine, Engine):
            raise InputError(f"shaping needs MecCache-v0 itself, not {type(env).__name__}")
        self._engine, self._gamma = engine, number("gamma", gamma, high=1)
        self._program_worth = np.zeros_like(engine.memory[:, dynamics.HELD])
        self._edge_worth, self._scale, self._potential, self._baseline = np.zeros(
            (4, len(engine.cursor))
        )

    def begin(self, started: Bools) -> None:
        engine = self._engine
        for env in np.flatnonzero(started):
            slot = engine.cursor[env, dynamics.SLOT]
            length, unit = engine.constants[slot, [dynamics.LENGTH, dynamics.UNIT]]
            upload, miss = unit * np.expm1(engine.features[[UPLOAD, MISS], : int(length), slot])
            program = engine.tasks[dynamics.PROGRAM, : int(length), slot].astype(np.int64)
            count = engine.layout.num_programs
            uses = np.maximum(np.bincount(program, minlength=count), 1)
            self._program_worth[env] = np.bincount(program, miss, count) / uses
            self._edge_worth[env] = upload.mean()
            self._scale[env] = COLD_START_REWARD / (upload.mean() + miss.mean() or unit)
        self._potential[started] = 0
        self._baseline = self._next_baseline()

    def shape(self, rewards: Floats, terminated: Bools) -> Floats:
        engine = self._engine
        potential = (engine.memory[:, dynamics.HELD] * self._program_worth).sum(axis=1)
        potential += engine.cursor[:, dynamics.ON_SERVER] * self._edge_worth
        potential[terminated] = 0
        shaped = rewards + self._baseline + self._gamma * potential - self._potential
        self._potential, self._baseline = potential, self._next_baseline()
        return self._scale * shaped

    def _next_baseline(self) -> Floats:
        engine = self._engine
        task, slot = engine.cursor[:, dynamics.TASK], engine.cursor[:, dynamics.SLOT]
        costs = np.expm1(engine.features[:, task, slot]) * engine.cost_units()
        return np.minimum(costs[LOCAL], costs[EDGE] + costs[UPLOAD] + costs[MISS])
