"""The engine: the arrays behind E environments of one model, which a compiled call steps.

`Engine` starts episodes, checks actions and keeps the limits. A model subclasses it. The single
environment and the vector environment then work for that model, and so do the shaping wrappers.
"""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from gymnasium import spaces

from mec_gym.core.arrays import Bools, Floats, Ints, Seeds, Singles
from mec_gym.core.blocks import BlockLayout
from mec_gym.core.checks import as_array
from mec_gym.core.compiling import without_allocation
from mec_gym.core.errors import InputError
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.models import length_of
from mec_gym.core.problem import InstancesLike, Problem, problem_in

MAX_CELLS = 50_000_000  # tasks or observation entries over all environments; about 4 GB
CELLS_PER_DRAW = 32_768  # small enough for the temporary arrays to stay in the CPU's cache

# Every cursor begins with the number of steps done, and whether the environment sits out the next.
STEP, PAUSED = range(2)
# Every outcome begins with these rows. A model's own follow INVALID.
REWARD, DONE, DELAY, ENERGY, INVALID = range(5)
# What outcome[INVALID] says: that the mask forbade the action, or allowed it and it was repaired.
MASKED, REPAIRED = 1, 2

# The outcome of one environment is a list of numbers, and that of all is an array of rows.
Outcome = Any
Info = dict[str, Any]
_INT = np.dtype(np.int64)


class State(Protocol):
    """A named tuple of the arrays that are zeros when an episode starts. Their first axis is E."""

    @property
    def cursor(self) -> Ints:
        """Its columns are STEP, PAUSED and then the model's own."""

    def __iter__(self) -> Iterator[Any]: ...


class Engine(ABC):
    """E environments that play one problem.

    A subclass takes `(problem, num_envs)` and its `options`, and makes `state` and `tables`.

    Attributes:
        longest: The number of steps in the problem's longest episode.
        instances: The instance that `play` last gave to each environment.
        actions: (E, parts) the checked actions for the next step.
        outcome: (`num_outcomes`, E) the results of the last step; zeros where it was sat out.
    """

    model_name: ClassVar[str]
    options: ClassVar[tuple[str, ...]]  # the environment's arguments that are not the problem's
    num_outcomes: ClassVar[int]
    state: State
    tables: Any  # a named tuple of the episodes' costs; each array has a first axis E
    action_hint = ""  # This ends the error for an action outside the space.

    def __init__(
        self,
        problem: Problem,
        num_envs: int,
        layout: BlockLayout,
        action_space: spaces.Space[Any],
        *,
        choices: Ints,
        mask_size: int,
        tasks_per_step: int = 1,
        cells_per_task: int = 1,
        episodes_held: int = 0,
    ) -> None:
        """`choices` counts the values of each part of an action.

        The last three give the memory that is needed; by default, an episode per environment.
        """
        self.problem, self.layout, self.num_envs = problem, layout, num_envs
        self.action_space, self.mask_size, self._most = action_space, mask_size, choices - 1
        self._action_shape = action_space.shape or ()
        self._tasks_per_step, self._cells_per_task = tasks_per_step, cells_per_task
        self.longest = max(map(length_of, problem.instances or [problem.scenario]))
        self._check_size(episodes_held or num_envs, self.longest)
        self.instances: list[Any] = [None] * num_envs
        self.actions = self.zeros(len(choices), dtype=np.int64)
        self.outcome = np.zeros((self.num_outcomes, num_envs))

    @classmethod
    def of(
        cls,
        num_envs: int,
        scenario: ScenarioLike | None,
        instance: InstancesLike | None,
        /,
        **arguments: Any,
    ) -> Self:
        """The engine that an environment's arguments name."""
        options = {name: arguments.pop(name) for name in cls.options if name in arguments}
        problem = problem_in(cls.model_name, scenario, instance, **arguments)
        return cls(problem, num_envs, **options)  # type: ignore[call-arg]

    def zeros(self, *shape: int, dtype: Any = np.float64) -> Any:
        """An array that has this shape for each environment."""
        return np.zeros((self.num_envs, *shape), dtype)

    def start(self, envs: Ints, seeds: Seeds) -> None:
        """Begin the episodes that the seeds name in these environments (sorted indexes)."""
        for array in self.state:
            array[envs] = 0
        if self.problem.scenario is None:
            self._load_each(envs, seeds)
            return
        width = max(1, CELLS_PER_DRAW // (self.longest * self._tasks_per_step))
        if len(envs) > width:
            _keep_freed_memory()
        for first in range(0, len(envs), width):
            self._draw(envs[first : first + width], seeds[first : first + width])

    def play(self, env: int, instance: Any) -> None:
        """Begin an episode of an instance that fits the spaces, and may be of any length."""
        self._check_size(self.num_envs, length_of(instance))
        for array in self.state:
            array[env] = 0
        self._load(env, instance)

    def set_actions(self, actions: Any, batch_shape: tuple[int, ...]) -> None:
        """Check the actions against the space, and keep them for `step`."""
        shape = batch_shape + self._action_shape
        is_plain = type(actions) is np.ndarray and (actions.dtype, actions.shape) == (_INT, shape)
        if is_plain and _copy_if_within(actions.ravel(), self._most, self.actions):
            return
        # Stable-Baselines3 samples bits as floats, but a single choice must be an integer.
        given = within(actions, shape, self._most, "biuf" if self._action_shape else "biu")
        if given is None:
            cause = outside(actions, self.action_space, batch_shape)
            raise InputError(f"{cause}{self.action_hint}")
        self.actions[:] = given.reshape(self.actions.shape)

    def observe(self) -> tuple[Singles, Bools]:
        """Observations and masks, without moving any environment. This clears `outcome`."""
        self.state.cursor[:, PAUSED] = True
        seen = self.step()
        self.state.cursor[:, PAUSED] = False
        return seen

    def info(self, outcome: Outcome, envs: int | slice) -> Info:
        """The `info` of the last step, for one environment or for a slice of all."""
        info = self._own_info(outcome, envs)
        info["delay_s"], info["energy_j"] = outcome[DELAY], outcome[ENERGY]
        info["invalid_action"] = outcome[INVALID] > 0
        info["repaired"] = outcome[INVALID] == REPAIRED
        return info

    def drawn(self, seed: int) -> Any:
        """The first environment's instance of this seed. A user's generator may not repeat it."""
        return self.instances[0]

    @abstractmethod
    def step(self) -> tuple[Singles, Bools]:
        """Apply `actions` unless PAUSED, fill `outcome`, and return new observations and masks."""

    @abstractmethod
    def _own_info(self, outcome: Outcome, envs: int | slice) -> Info:
        """The entries of `info` that are the model's own. Arrays of the state must be copied."""

    @abstractmethod
    def decision(self, outcome: Outcome) -> Any:
        """What `plan` needs to know of the first environment's last step."""

    @abstractmethod
    def plan(self, decisions: list[Any]) -> Any:
        """The plan that consists of these decisions."""

    @abstractmethod
    def cost_units(self) -> Floats:
        """(E,) the unit of each environment's observed costs."""

    # `ShapedReward` describes the next three, and none of them may depend on a later step.

    @abstractmethod
    def baseline(self) -> Floats:
        """(E,) a cost of the coming step that no action changes."""

    @abstractmethod
    def potential(self) -> Floats:
        """(E,) the worth of each environment's state, such as of what it has cached."""

    @abstractmethod
    def typical_cost(self) -> float:
        """The TEC that sets the scale of shaped rewards."""

    def _draw(self, envs: Ints, seeds: Seeds) -> None:
        """Load the scenario's episodes of these seeds. A model may draw them faster all at once."""
        self._load_each(envs, seeds)

    def _load_each(self, envs: Ints, seeds: Seeds) -> None:
        """Load the instances of these seeds one by one, as given instances are."""
        for env, seed in zip(envs.tolist(), seeds.tolist(), strict=True):
            self._load(env, self.problem.instance(seed))

    def _load(self, env: int, instance: Any) -> None:
        """Write an instance's `costs` into `tables`, and lengthen the arrays that are too short."""
        for name, own, new in zip(self.tables._fields, self.tables, instance.costs, strict=True):
            if len(new) > own.shape[1]:
                _check_cells(self.num_envs, instance.num_tasks, self.num_envs * len(new))
                own = lengthened(own, len(new), axis=1)
                self.tables = self.tables._replace(**{name: own})
            if own.size:
                own[env, : len(new)] = new
        self.instances[env] = instance

    def _check_size(self, episodes: int, steps: int) -> None:
        tasks = steps * self._tasks_per_step
        cells = max(episodes * tasks * self._cells_per_task, self.num_envs * self.layout.size)
        _check_cells(max(episodes, self.num_envs), tasks, cells)


def _check_cells(episodes: int, tasks: int, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{episodes:,} episodes of {tasks:,} tasks pass the limit of {MAX_CELLS:,} tasks "
            "or observation entries held at once"
        )


def lengthened(array: Any, length: int, *, axis: int) -> Any:
    """The array, padded with zeros if this axis is shorter than `length`."""
    if (more := length - array.shape[axis]) <= 0:
        return array
    return np.pad(array, [(0, more * (each == axis)) for each in range(array.ndim)])


def within(actions: object, shape: tuple[int, ...], most: int | Ints, kinds: str = "biuf") -> Any:
    """The actions as an array if they are whole numbers from 0 to `most` in that shape, or None."""
    given = as_array(actions)
    valid = given.shape == shape and given.dtype.kind in kinds
    valid = valid and not np.count_nonzero((given < 0) | (given > most))
    if valid and given.dtype.kind == "f":
        valid = bool((given == np.floor(given)).all())
    return given if valid else None


def outside(actions: object, space: spaces.Space[Any], batch_shape: tuple[int, ...]) -> InputError:
    """The error for actions that are not `within` the space."""
    shape = (*batch_shape, *(space.shape or ()))
    each = f" for each of {batch_shape[0]} environments" if batch_shape else ""
    form = f"whole numbers in the shape {shape}" if shape else "one integer"
    return InputError(
        f"action {reprlib.repr(actions)} is outside the action space {space}{each}; it takes {form}"
    )


@without_allocation
def _copy_if_within(flat: Ints, most: Ints, actions: Ints) -> bool:
    """`within` for integers, compiled because NumPy takes as long for it as a small step does."""
    for env in range(len(actions)):
        for part in range(len(most)):
            actions[env, part] = flat[env * len(most) + part]
            if not 0 <= actions[env, part] <= most[part]:
                return False
    return True


def _keep_freed_memory() -> None:
    """Stop glibc from handing a draw's arrays back to the system, only to map them for the next.

    That takes a third of a wide reset. It keeps twice the largest block that it has seen freed.
    """
    np.empty(64 * CELLS_PER_DRAW)
