"""What all models' environments do alike: seeds, resets and the order of calls."""

from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from mec_gym.core.arrays import Bools, Singles
from mec_gym.core.checks import one_of
from mec_gym.core.errors import InputError
from mec_gym.core.streams import FIRST_TRAINING_SEED, check_seed, next_seeds
from mec_gym.envs.options import instance_option, warn_of_unknown

_ONLY_ENV = np.zeros(1, np.int64)


class EpisodicEnv(gymnasium.Env[Singles, Any]):
    """One environment of an engine. A subclass steps it, and records and draws the plan."""

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(self, engine: Any, render_mode: str | None) -> None:
        if render_mode is not None:
            one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode, self._engine = render_mode, engine
        self.layout = engine.layout
        self.observation_space = engine.observation_space()
        self.action_space = engine.action_space()
        self._seeds: np.ndarray | None = None
        self._instance: Any = None
        self._running = False
        self._forget_plan()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """Start the episode that the seed names, the next one, or `options["instance"]`."""
        warn_of_unknown(options or {}, "instance")
        given = instance_option((options or {}).get("instance"), self._engine.problem)
        super().reset(seed=None if seed is None else check_seed(seed))
        if seed is None and self._seeds is None:
            seed = FIRST_TRAINING_SEED + int(self.np_random.integers(2**62))
        if seed is None and self._seeds is not None:
            seeds = next_seeds(self._seeds)
        else:
            seeds = np.array([seed], np.uint64)
        self._running = False
        if given is None:
            self._engine.start(_ONLY_ENV, seeds)
        else:
            self._engine.play(0, given)
        self._seeds, self._instance, self._running = seeds, given, True
        self._forget_plan()
        observations, masks = self._engine.observe()
        self._mask = masks[0]
        # Given instances may differ in their system, and so in the unit that a layout keeps.
        if getattr(self.layout, "cost_unit", self.cost_unit) != self.cost_unit:
            self.layout = replace(self.layout, cost_unit=self.cost_unit)
        observation = self._engine.modes.shown(observations[0], self._mask)
        return observation, {"action_mask": self._mask.copy(), "seed": seeds[0]}

    def action_masks(self) -> Bools:
        """Which actions are allowed now, in the form that MaskablePPO takes."""
        self._require_start()
        return self._mask.copy()

    @property
    def instance(self) -> Any:
        """The whole current episode, future included: for oracles and scoring, not for agents."""
        problem = self._engine.problem
        if self._seeds is None and len(problem.instances) == 1:
            return problem.instances[0]
        seed = self._require_start()
        if self._instance is None:
            self._instance = (
                self._engine.drawn(seed) if problem.scenario else problem.instance(seed)
            )
        return self._instance

    @property
    def cost_unit(self) -> float:
        """The TEC that observed costs are measured in."""
        self._require_start()
        return float(self._engine.cost_units()[0])

    def render(self) -> Any:
        """The latest steps as text (`ansi`) or as a picture (`rgb_array`)."""
        if self.render_mode is None:
            raise InputError('give render_mode="ansi" or "rgb_array" to render')
        self._require_start()
        return self._draw(as_text=self.render_mode == "ansi")

    def _forget_plan(self) -> None:
        raise NotImplementedError

    def _draw(self, as_text: bool) -> Any:
        raise NotImplementedError

    def _not_running(self) -> ResetNeeded:
        state = "has not started" if self._seeds is None else "has ended"
        return ResetNeeded(f"the episode {state}; call reset() before step()")

    def _require_start(self) -> int:
        if self._seeds is None:
            raise ResetNeeded("the episode has not started; call reset() first")
        return int(self._seeds[0])
