"""Reward shaping that lets a learner get past the first cache misses.

Stored data sets name this module.
"""

from functools import wraps
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from mec_gym.core.arrays import Bools, Floats, Singles
from mec_gym.core.checks import number
from mec_gym.core.engine import STEP, Engine
from mec_gym.core.env import EpisodicEnv
from mec_gym.core.errors import InputError
from mec_gym.core.problem import Problem
from mec_gym.core.vector import EngineVectorEnv
from mec_gym.envs.observation import reference_costs, uplink_cost_per_bit
from mec_gym.scenarios.channels import gain_distribution

COLD_START_REWARD = 2.0  # the size of a shaped reward worth one upload and one miss
TYPICAL_FADE = 0.56  # the geometric mean of Rayleigh fading, as a share of the mean gain
TYPICAL_INPUT_BITS = 3.5e6  # Table I's


class ShapedReward(gymnasium.Wrapper[Singles, Any, Singles, Any], RecordConstructorArgs):
    """For training only: rewards from which stock PPO learns to offload.

    The shaped reward is `scale * (reward + baseline + gamma * potential' - potential)`.

    - The baseline is the task's cost without a cache: run locally, or offloaded from cold if
      that is cheaper. No action changes it.
    - The potential credits each cached program with a miss, and data at the edge with an upload,
      over a typical channel. It is zero once the episode ends.
    - The scale makes a typical upload plus a miss worth 2. It is the same in every episode.

    In a network, the first two are summed over users and servers, a cached program also earns its
    switching cost, and the scale is divided by the number of users. In the slotted model, the
    baseline is the slot's all-local cost, a cached program earns its entry cost, and the scale
    makes a typical slot's cost worth 2. With queues, the baseline counts each task as if it were
    alone, and the potential loses what the queued tasks would still pay if no other came.

    None of these depends on a later task, or changes which policy has the best discounted return.
    `gamma` should be the learner's. `info["unshaped_reward"]` keeps the environment's own reward.

    It also takes a `parallel_env`. In a network each user then gets its own baseline and the
    potential of its data. The servers share the caches' potential, or the users do if servers
    follow a rule. The scale is multiplied by the number of users.
    """

    def __init__(self, env: gymnasium.Env[Singles, Any], gamma: float = 0.99) -> None:
        RecordConstructorArgs.__init__(self, gamma=gamma)
        super().__init__(env)
        self._shaper = Shaper(env.unwrapped, gamma)

    # Unpickling gives no arguments, and help should show those of `__init__`.
    @wraps(__init__)  # type: ignore[misc]
    def __new__(cls, env: Any = None, gamma: float = 0.99, *_: Any, **__: Any) -> Any:
        inner: Any = getattr(env, "unwrapped", None)
        if hasattr(inner, "_shaped"):  # A parallel form needs a wrapper of PettingZoo's kind.
            return inner._shaped(env, gamma)
        return super().__new__(cls)

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        """Step, and shape the reward."""
        before = self._shaper.before()
        observation, reward, terminated, truncated, info = self.env.step(action)
        shaped = self._shaper.after(before + float(reward), np.array([terminated]), truncated)
        info["unshaped_reward"] = reward
        return observation, float(shaped[0]), terminated, truncated, info

    def action_masks(self) -> Bools:
        """The environment's masks."""
        return self.env.get_wrapper_attr("action_masks")()


class ShapedVectorReward(VectorWrapper):
    """`ShapedReward` for the native vector environments."""

    def __init__(self, env: VectorEnv, gamma: float = 0.99) -> None:
        super().__init__(env)
        self._shaper = Shaper(env.unwrapped, gamma)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step, and shape the rewards."""
        before = self._shaper.before()
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        reached = self.unwrapped._potential_before_reset  # type: ignore[attr-defined]
        shaped = self._shaper.after(before + rewards, terminated, truncated, reached)
        for part in filter(None, (info, info.get("final_info"))):
            part |= {"unshaped_reward": rewards, "_unshaped_reward": part["_delay_s"]}
        return observations, shaped, terminated, truncated, info

    def action_masks(self) -> Bools:
        """The environments' masks."""
        return self.env.unwrapped.action_masks()  # type: ignore[attr-defined]


class Typical(NamedTuple):
    """A problem's costs, from what is known before its first task."""

    upload: float
    miss: float
    channel: float  # the cost of a bit, as a multiple of that over the reference channel

    def misses(self, features: Floats, units: Floats) -> Floats:
        """(E, N) each program's typical miss, from the (2, E, N) blocks `miss` and `generation`."""
        miss, generation = np.expm1(features) * units[:, None]
        return generation + self.channel * (miss - generation)


def typical_costs(problem: Problem) -> Typical:
    """They assume the reference channel, unless a scenario declares its channel's mean gain."""
    if (scenario := problem.scenario) is None:
        uploads, misses = [], []
        for instance in problem.instances:
            beta, per_bit = instance.system.beta, reference_costs(instance.system)[1]
            uploads.append(per_bit * TYPICAL_INPUT_BITS)
            misses += [beta * p.generation_s + per_bit * p.upload_bits for p in instance.programs]
        return Typical(float(np.mean(uploads)), float(np.mean(misses)), 1.0)
    per_bit = reference = reference_costs(scenario.system)[1]
    if (channel := gain_distribution(scenario)) is not None:
        per_bit = uplink_cost_per_bit(scenario.system, TYPICAL_FADE * channel.mean_gain)
    upload = per_bit * (scenario.min_input_bits + scenario.max_input_bits) / 2
    miss = per_bit * (scenario.min_upload_bits + scenario.max_upload_bits) / 2
    miss += scenario.beta * float(np.mean(scenario.generation_s))
    return Typical(upload, miss, per_bit / reference)


class Shaper:
    """The arithmetic of the wrappers. It keeps no state, so no reset can go unnoticed."""

    def __init__(self, env: object, gamma: float) -> None:
        if not isinstance(env, EpisodicEnv | EngineVectorEnv):
            raise InputError(
                f"shaping needs an environment of mec-gym itself, not {type(env).__name__}; in "
                "Gymnasium's own vector environments, wrap each environment in ShapedReward"
            )
        self._engine: Engine = env._engine
        self.gamma = number("gamma", gamma, high=1)
        self.scale = COLD_START_REWARD / (self._engine.typical_cost() or 1.0)

    def before(self) -> Floats:
        """(E,) the baseline less the potential."""
        return self._engine.baseline() - self._engine.potential()

    def after(
        self,
        rest: Floats,
        terminated: Bools,
        truncated: Bools | bool,
        reached: Floats | None = None,
    ) -> Floats:
        """The shaped rewards, given `rest = before + reward`. A step that only resets gets none.

        `reached` is the potential after the step, if the engine has been reset since.
        """
        potential = self._engine.potential() if reached is None else reached
        has_moved = terminated | truncated | (self._engine.state.cursor[:, STEP] > 0)
        return (rest + self.gamma * potential * ~terminated) * has_moved * self.scale
