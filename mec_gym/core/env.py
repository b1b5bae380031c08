"""The Gymnasium environment of any model: its seeds, its `reset` and its `step`."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from mec_gym.core.arrays import Bools, Seeds, Singles
from mec_gym.core.checks import one_of
from mec_gym.core.documents import load_instance
from mec_gym.core.engine import DONE, REWARD, Engine, Info
from mec_gym.core.errors import InputError, unknown
from mec_gym.core.models import is_instance
from mec_gym.core.problem import Problem
from mec_gym.core.streams import FIRST_TRAINING_SEED, check_seed, next_seeds

_ONLY_ENV = np.zeros(1, np.int64)


class ObservationForm:
    """An observation comes bare, or with `dict_observation` in a dict beside its mask."""

    def __init__(self, dict_observation: bool | Sequence[str]) -> None:
        keys = ("observation", "action_mask") if dict_observation is True else dict_observation
        is_text = isinstance(keys, list | tuple) and all(isinstance(key, str) for key in keys)
        self.keys: tuple[str, ...] = tuple(keys) if is_text else ()  # type: ignore[arg-type]
        if keys is not False and not len(self.keys) == len(set(self.keys)) == 2:
            raise InputError(
                "dict_observation must be True, False, or the keys of the observation and the "
                f"mask, such as ('obs', 'mask'); not {keys!r}"
            )

    def space(self, box: spaces.Box, mask_size: int) -> spaces.Space[Any]:
        """One environment's observation space."""
        if not self.keys:
            return box
        return spaces.Dict(dict(zip(self.keys, (box, spaces.MultiBinary(mask_size)), strict=True)))

    def shown(self, observation: Singles, mask: Bools) -> Any:
        """What the environment returns as its observation."""
        if not self.keys:
            return observation
        return dict(zip(self.keys, (observation, mask.astype(np.int8)), strict=True))


class EpisodicEnv(gymnasium.Env[Singles, Any]):
    """The only environment of an engine. A subclass names the arguments, and draws the plan."""

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self, engine: Engine, render_mode: str | None, dict_observation: bool | Sequence[str]
    ) -> None:
        if render_mode is not None:
            one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode, self._engine = render_mode, engine
        self._form = ObservationForm(dict_observation)
        self.layout: Any = engine.layout
        self.observation_space = self._form.space(engine.layout.space(), engine.mask_size)
        self.action_space = space = engine.action_space
        self._plain_actions = int(space.n) if isinstance(space, spaces.Discrete) else 0
        self._seeds: Seeds | None = None
        self._instance: Any = None
        self._running = False
        self._decisions: list[Any] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, Info]:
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
        self._seeds, self._instance, self._running, self._decisions = seeds, given, True, []
        observations, masks = self._engine.observe()
        self._mask = masks[0]
        # Given instances may differ in their system, and so in the unit that a layout keeps.
        if getattr(self.layout, "cost_unit", self.cost_unit) != self.cost_unit:
            self.layout = replace(self.layout, cost_unit=self.cost_unit)
        observation = self._form.shown(observations[0], self._mask)
        return observation, {"action_mask": self._mask.copy(), "seed": seeds[0]}

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, Info]:
        """Run one task, round or slot."""
        if not self._running:
            raise self._not_running()
        engine = self._engine
        if type(action) in (int, np.int64) and 0 <= action < self._plain_actions:
            engine.actions[0, 0] = action  # The general check would take as long as the step.
        else:
            engine.set_actions(action, ())
        observations, masks = engine.step()
        outcome = engine.outcome.ravel().tolist()
        self._decisions.append(engine.decision(outcome))
        self._running, self._mask = not outcome[DONE], masks[0]
        info = engine.info(outcome, 0)
        info["action_mask"] = self._mask.copy()
        observation = self._form.shown(observations[0], self._mask)
        return observation, outcome[REWARD], not self._running, False, info

    def action_masks(self) -> Bools:
        """Which actions are allowed now, in the form that MaskablePPO takes."""
        self._require_start()
        return self._mask.copy()

    @property
    def plan(self) -> Any:
        """The decisions made so far in this episode, as they were carried out."""
        return self._engine.plan(self._decisions)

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

    def _draw(self, as_text: bool) -> Any:
        raise NotImplementedError

    def _not_running(self) -> ResetNeeded:
        state = "has not started" if self._seeds is None else "has ended"
        return ResetNeeded(f"the episode {state}; call reset() before step()")

    def _require_start(self) -> int:
        if self._seeds is None:
            raise ResetNeeded("the episode has not started; call reset() first")
        return int(self._seeds[0])


def warn_of_unknown(options: Iterable[str], *known: str) -> None:
    """Wrappers may pass options of their own, so these are no error."""
    for key in options:
        if key not in known:
            warnings.warn(f"reset ignores an {unknown('option', key, known)}", stacklevel=3)


def instance_option(given: object, problem: Problem) -> Any:
    """The instance to play in place of the seed's, if one is given. It must fit the spaces."""
    if given is None:
        return None
    instance = load_instance(given) if isinstance(given, str | os.PathLike) else given
    if not is_instance(instance):
        raise InputError(
            f"the option instance must be an instance or its file, not a {type(given).__name__}"
        )
    instance = problem.model.convert(instance)
    for part, ours, its in zip(
        problem.PARTS, problem.counts, problem.counts_of(instance), strict=True
    ):
        if its != ours:
            raise InputError(
                f"the instance has {its} {part}, but this environment's spaces are for {ours}"
            )
    return instance
