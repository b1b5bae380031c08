"""The arrays behind one or many graph environments."""

from typing import Any

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints, Seeds, Singles
from mec_gym.core.problem import Problem
from mec_gym.envs.dynamics import HELD, LENGTH, SLOT, TASK
from mec_gym.envs.engine import Engine, check_cells
from mec_gym.envs.modes import Modes
from mec_gym.envs.shaping import Shaper
from mec_gym.graph.envs import dynamics
from mec_gym.graph.envs.observation import GraphLayout
from mec_gym.graph.model import schedule
from mec_gym.graph.model.instance import GraphInstance
from mec_gym.model.costs import LOCAL


class GraphShaper(Shaper):
    """The baseline is the task's local cost, since an all-local job runs one task at a time."""

    def baseline(self) -> Floats:
        engine = self._engine
        features = engine.features[LOCAL, engine.cursor[:, TASK], engine.cursor[:, SLOT]]
        return np.expm1(features) * engine.cost_units()

    def potential(self) -> Floats:
        return (self._engine.memory[:, HELD] * self._typical_misses()).sum(axis=1)


class GraphEngine(Engine):
    """A single user's engine keeps the caches and the masks. This adds each environment's schedule.

    Attributes:
        instances: What each environment is playing.
    """

    shaper = GraphShaper

    def __init__(self, problem: Problem, modes: Modes, num_envs: int) -> None:
        super().__init__(problem, modes, num_envs)
        self.layout: Any = GraphLayout(
            problem.num_programs, problem.lookahead, self.layout.cost_unit
        )
        self.instances: list[Any] = [None] * num_envs
        self._tables = [
            np.zeros((num_envs, 1, schedule.NUM_COLUMNS)),
            np.zeros((num_envs, 1), np.int64),
            np.zeros((num_envs, 2)),
        ]
        self._times = np.zeros((num_envs, 1))
        self._left = np.zeros((num_envs, 3 + problem.num_programs))

    def start(self, envs: Ints, seeds: Seeds) -> None:
        """Begin the episodes that the seeds name in these environments."""
        for env, seed in zip(envs.tolist(), seeds.tolist(), strict=True):
            self.play(env, self.problem.instance(seed))

    def play(self, env: int, instance: Any) -> None:
        """Begin an episode of this instance."""
        super().play(env, instance)
        self.instances[env] = instance
        for index, values in enumerate(instance.costs):
            self._tables[index] = self._widened(self._tables[index], len(values))
            self._tables[index][env, : len(values)] = values
        self._times = self._widened(self._times, schedule.num_times(instance.costs))
        self._times[env] = 0

    def step(self) -> tuple[Singles, Bools]:
        """Apply `actions`, fill `outcome`, and return new observations and masks."""
        chain, masks = super().step()
        own = np.zeros((len(chain), self.layout.size - chain.shape[1]), np.float32)
        lengths = self.constants[self.cursor[:, SLOT], LENGTH]
        trial = np.empty(self._times.shape[1])
        arrays = *self._tables, lengths, self.cost_units(), self.cursor, self._times, self._left
        dynamics.step((*arrays, trial, schedule.NO_LOG), self.outcome, chain, own)
        return np.hstack([chain, own]), masks

    def drawn(self, seed: int) -> Any:
        """The first environment's instance, which a user's generator may not repeat."""
        return self.instances[0]

    def present_job(self) -> tuple[int, int]:
        """The index and the first task of the first environment's job, or of its last one."""
        ends = np.cumsum([*map(len, self.instances[0].jobs)])
        index = min(int(np.searchsorted(ends, self.cursor[0, TASK], "right")), len(ends) - 1)
        return index, int(ends[index - 1]) if index else 0

    def job_alone(self) -> GraphInstance:
        """That job as an instance."""
        instance = self.instances[0]
        return instance.replace(jobs=[instance.jobs[self.present_job()[0]]], source={})

    def _widened(self, array: Any, length: int) -> Any:
        if length <= array.shape[1]:
            return array
        check_cells(len(array), length, len(array) * length)
        return np.pad(array, [(0, 0), (0, length - array.shape[1]), (0, 0)][: array.ndim])
