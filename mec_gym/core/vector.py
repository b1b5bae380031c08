"""The vector environment of any model: many environments stepped by one compiled call."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mec_gym.core.arrays import Bools, Floats, Seeds, Singles
from mec_gym.core.checks import one_of, whole
from mec_gym.core.engine import DONE, PAUSED, REWARD, STEP, Engine, Info
from mec_gym.core.env import ObservationForm, instance_option, warn_of_unknown
from mec_gym.core.errors import InputError
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.problem import InstancesLike
from mec_gym.core.streams import FIRST_TRAINING_SEED, check_seed, next_seeds


class EngineVectorEnv(VectorEnv[Singles, Any, Any]):
    """All the environments of an engine, with automatic resets. A subclass names the engine."""

    _engine_class: type[Engine]

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        instance: InstancesLike | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: None = None,
        dict_observation: bool | Sequence[str] = False,
        **arguments: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("the vector environment does not render; use gymnasium.make")
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        self._same_step = one_of("autoreset_mode", mode, ["NextStep", "SameStep"]) == "SameStep"
        self.metadata = {"autoreset_mode": AutoresetMode(mode), "render_modes": []}
        is_limited = max_episode_steps not in (None, -1)  # as in `gymnasium.make`
        self._limit = whole("max_episode_steps", max_episode_steps, 1) if is_limited else None
        self._form, self.num_envs = (
            ObservationForm(dict_observation),
            whole("num_envs", num_envs, 1),
        )
        self._engine = engine = self._engine_class.of(
            self.num_envs, scenario, instance, **arguments
        )
        self.layout: Any = engine.layout
        self.single_observation_space = self._form.space(engine.layout.space(), engine.mask_size)
        self.single_action_space = engine.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._seeds = np.zeros(self.num_envs, np.uint64)
        self._ended = np.zeros(self.num_envs, np.bool_)
        self._all = ~self._ended  # A copy of this is quicker than `np.ones`.
        self._masks: Bools | None = None
        # Shaping needs the potential of a truncated episode, even if the same step has reset it.
        self._potential_before_reset: Floats | None = None

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Singles, Info]:
        """Start new episodes: in all environments, or where `options["reset_mask"]` is true.

        `options["instance"]` is played by each of them, or is a list with an instance or None
        per environment.
        """
        options = options or {}
        warn_of_unknown(options, "instance", "reset_mask")
        chosen, given = self._all.copy(), self._given(options.get("instance"))
        if "reset_mask" in options and self._masks is not None:
            chosen = np.array(options["reset_mask"], np.bool_)
            if chosen.shape != (self.num_envs,):
                raise InputError(f"reset_mask must hold {self.num_envs} flags")
        self._start(chosen, self._seeds_for(seed))
        for env, instance in enumerate(given):
            if instance is not None and chosen[env]:
                self._engine.play(env, instance)
        self._ended &= ~chosen
        observations, self._masks = self._engine.observe()
        info = {"action_mask": self._masks.copy(), "seed": self._seeds.copy()}
        return self._form.shown(observations, self._masks), _flagged(info, chosen)

    def step(self, actions: Any) -> tuple[Singles, Floats, Bools, Bools, Info]:
        """Take one step in every environment."""
        if self._masks is None:
            raise ResetNeeded("the episodes have not started; call reset() before step()")
        engine, restarted = self._engine, self._ended
        engine.set_actions(actions, (self.num_envs,))
        if any_restarted := np.count_nonzero(restarted):
            self._start(restarted, next_seeds(self._seeds))
        engine.state.cursor[:, PAUSED] = restarted
        observations, masks = engine.step()
        outcome = engine.outcome.copy()
        terminated, truncated = outcome[DONE] > 0, np.zeros(self.num_envs, np.bool_)
        if self._limit:
            truncated = engine.state.cursor[:, STEP] >= self._limit
        ended, results = terminated | truncated, engine.info(outcome, slice(None))
        info: Info = {}
        self._potential_before_reset = None
        if not self._same_step:
            self._ended = ended
        elif any_restarted := np.count_nonzero(ended):
            restarted = ended
            final = _flagged(results | {"action_mask": masks}, restarted)
            if self._form.keys:  # Gymnasium gives these one by one.
                observations = np.array([*map(self._form.shown, observations, masks)])
            info = _flagged({"final_obs": observations, "final_info": final}, restarted)
            self._potential_before_reset = engine.potential() if truncated.any() else None
            self._start(restarted, next_seeds(self._seeds))
            observations, masks = engine.observe()
        info |= _flagged(results, ~restarted)
        if any_restarted:
            info |= _flagged({"seed": self._seeds.copy()}, restarted)
        self._masks = masks
        info["action_mask"], info["_action_mask"] = masks.copy(), self._all.copy()
        return self._form.shown(observations, masks), outcome[REWARD], terminated, truncated, info

    def action_masks(self) -> Bools:
        """One row per environment of the actions that are allowed now."""
        if self._masks is None:
            raise ResetNeeded("the episodes have not started; call reset() first")
        return self._masks.copy()

    def _given(self, option: Any) -> list[Any]:
        if not isinstance(option, list | tuple):
            return [instance_option(option, self._engine.problem)] * self.num_envs
        if len(option) != self.num_envs:
            raise InputError(f"{len(option)} instances were given for {self.num_envs} environments")
        return [instance_option(each, self._engine.problem) for each in option]

    def _seeds_for(self, seed: int | Sequence[int | None] | None) -> Seeds:
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise InputError(f"{len(seed)} seeds were given for {self.num_envs} environments")
            pairs = zip(seed, self._seeds_for(None).tolist(), strict=True)
            return np.array([own if s is None else check_seed(s) for s, own in pairs], np.uint64)
        if seed is None and self._masks is not None:
            return next_seeds(self._seeds)
        if seed is None:
            seed = FIRST_TRAINING_SEED + int(self.np_random.integers(2**62))
        super().reset(seed=check_seed(seed))
        return np.uint64(seed) + np.arange(self.num_envs, dtype=np.uint64)

    def _start(self, chosen: Bools, seeds: Seeds) -> None:
        envs = np.flatnonzero(chosen)
        self._seeds[envs] = seeds[envs]
        self._engine.start(envs, seeds[envs])


def _flagged(info: Info, present: Bools) -> Info:
    """Add Gymnasium's `_key` entries, which say for which environments `key` holds."""
    return info | dict.fromkeys(_flag_keys(*info), present)


@cache
def _flag_keys(*keys: str) -> tuple[str, ...]:
    return tuple(f"_{key}" for key in keys)
