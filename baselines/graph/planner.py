"""The strong online policy for task graphs."""

from collections import deque
from typing import Any

import numpy as np

from baselines.agent import Named
from mec_gym.core.arrays import Bools, Floats, Singles
from oracle.core.clock import Deadline
from oracle.graph.outlook import Rules, miss_costs
from oracle.graph.search import Search

# These were chosen on training seeds.
MEMORY = 0.95  # With each job, the counts of earlier tasks keep this share.
HORIZON = 0.3  # A program's worth grows with its chance of being needed within so many jobs.
WORK_PER_TASK = 100_000  # This limits the search's labels times their length.


class JobPlanner(Named):
    """Solves each job when it starts, and counts what the cache that it leaves is worth.

    A program is worth its mean miss so far, times its chance of being needed soon. That chance
    comes from the jobs so far, so the policy is told nothing of the scenario.
    """

    models, action_mode = ("graph",), "placement"

    def reset(self, layout: Any, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout, self._jobs = layout, 0.0
        self._uses, self._misses = np.zeros((2, layout.num_programs))
        self._actions: deque[Any] = deque()

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """Follow the job's plan, and make one first if the job is new."""
        if not self._actions:
            self._plan(self._layout.job(), self._layout.read(observation).cached > 0)
        return self._actions.popleft()

    def _plan(self, job: Any, held: Bools) -> None:
        search = Search(job, Rules(held=held, worth=self._worth(job)))
        found = search.best(Deadline(), WORK_PER_TASK * job.num_tasks)
        owners = dict(enumerate(search.held))
        for task, cache in enumerate(found.caches.tolist()):
            if (own := int(search.outlook.bit[task])) >= 0:
                owners[own] = job.program[task]
            action = np.zeros(1 + job.num_programs, np.int8)
            action[0] = found.offload[task]
            action[[1 + each for bit, each in owners.items() if cache >> bit & 1]] = 1
            self._actions.append(action)

    def _worth(self, job: Any) -> Floats:
        self._jobs = MEMORY * self._jobs + 1
        self._uses = MEMORY * self._uses + np.bincount(job.program, minlength=job.num_programs)
        misses = np.bincount(job.program, miss_costs(job), job.num_programs)
        self._misses = MEMORY * self._misses + misses
        chance = -np.expm1(-HORIZON * self._uses / self._jobs)
        return chance * self._misses / np.maximum(self._uses, 1e-300)
