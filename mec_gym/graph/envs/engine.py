"""The engine of the graph model."""

from typing import Any

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Singles
from mec_gym.core.engine import STEP, Engine, lengthened
from mec_gym.core.errors import check_keywords
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.models import MODELS
from mec_gym.core.problem import InstancesLike
from mec_gym.envs.dynamics import LENGTH, SLOT
from mec_gym.envs.engine import ChainEngine
from mec_gym.graph.envs import dynamics
from mec_gym.graph.envs.observation import GraphLayout
from mec_gym.graph.model import schedule
from mec_gym.graph.model.instance import GraphInstance
from mec_gym.model.costs import LOCAL


class GraphEngine(ChainEngine):
    """A single user's engine keeps the caches and the masks. This adds each one's schedule."""

    model_name = "graph"
    _draw = _load_each = Engine._load_each  # Each environment holds its own copy of an instance.

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike | None,
        instance: InstancesLike | None,
        /,
        action_mode: str = "discrete",
        **parameters: Any,
    ) -> None:
        check_keywords(parameters, MODELS["graph"].parameters)  # It has no `observation_mode`.
        super().__init__(num_envs, scenario, instance, action_mode, "costs", **parameters)
        self._check_size(num_envs, self.longest)
        chain: Any = self.layout
        self.layout = GraphLayout(chain.num_programs, chain.lookahead, chain.cost_unit)
        self.tables = schedule.GraphTables(
            tasks=self.zeros(self.longest, schedule.NUM_COLUMNS),
            parents=self.zeros(1, dtype=np.int64),
            constants=self.zeros(schedule.IS_PER_TASK + 1),
        )
        self._times, self._left = self.zeros(1), self.zeros(dynamics.USES_LEFT + chain.num_programs)

    def step(self) -> tuple[Singles, Bools]:
        chain, masks = super().step()
        own = np.zeros((len(chain), self.layout.size - chain.shape[1]), np.float32)
        cursor, trial = self.state.cursor, np.empty(self._times.shape[1])
        lengths = self.constants[cursor[:, SLOT], LENGTH]
        arrays = *self.tables, lengths, self.cost_units(), cursor, self._times, self._left
        dynamics.step((*arrays, trial, schedule.NO_LOG), self.outcome, chain, own)
        return np.hstack([chain, own]), masks

    def drawn(self, seed: int) -> Any:
        return self.instances[0]

    def baseline(self) -> Floats:
        """The task's local cost, since an all-local job runs one task at a time."""
        return self._present_costs()[LOCAL]

    def potential(self) -> Floats:
        return self._cache_worths()

    def present_job(self) -> tuple[int, int]:
        """The index and the first task of the first environment's job, or of its last one."""
        ends = np.cumsum([*map(len, self.instances[0].jobs)])
        index = min(int(ends.searchsorted(self.state.cursor[0, STEP], "right")), len(ends) - 1)
        return index, int(ends[index - 1]) if index else 0

    def job_alone(self) -> GraphInstance:
        """That job as an instance."""
        instance = self.instances[0]
        return instance.replace(jobs=[instance.jobs[self.present_job()[0]]], source={})

    def _load(self, env: int, instance: GraphInstance) -> None:
        super()._load(env, instance)
        Engine._load(self, env, instance)
        self._times = lengthened(self._times, schedule.num_times(instance.costs), axis=1)
        self._times[env] = 0
