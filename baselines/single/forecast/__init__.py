"""The value function that `Adaptive` and `Planner` learn during an episode.

The *benefit* of a cached program, or of having the data at the edge, is the cost that it saves.
"""

import numpy as np

from baselines.single import OBSERVED_LIMIT
from baselines.single.forecast.benefits import fill_cache, fit_benefits
from baselines.single.forecast.chain import (
    FittedChain,
    count_task,
    expected_uses,
    fit_chain,
    no_counts,
)
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import without_allocation
from mec_gym.envs.observation import View
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS

MEMORY, COST_SAMPLES = 500, 64  # It remembers this many programs, and this many costs.
REFIT_TASKS = 4

# These set how long a cached program is expected to stay. They were chosen on training seeds.
_MIN_HORIZON, _HORIZON_PER_HALF_LIFE = 10, 0.2


class Forecast:
    """A Markov chain over programs and a sample of costs, fitted to the recent tasks.

    It values a state as the sum of two parts: having the data at the edge, by value iteration
    with the cache held fixed, and each cached program, by its expected uses times what a hit
    saves over a miss. That sum scales to any number of programs.
    """

    def __init__(self, num_programs: int) -> None:
        self._programs = np.zeros(MEMORY, np.int64)
        self._costs = np.zeros((COST_SAMPLES, 5))
        self._seen = 0
        self._chain: FittedChain | None = None  # It is fitted when first needed after each task.
        self._tallies, self._evidence = no_counts(num_programs)
        self._edge_benefit = np.zeros(num_programs)
        self._fitted_at, self._fitted_cache = 0, b""

    def observe(self, program: int, costs: Floats, reference_miss: Floats) -> None:
        """Add one task. Miss costs are kept as their excess over the program's reference."""
        last = self._programs.item(-1) if self._seen else program
        count_task(self._tallies, self._evidence, last, program)
        _remember(self._programs, self._costs, program, costs, reference_miss)
        self._seen, self._chain = self._seen + 1, None

    def edge_benefit(self, view: View, last_program: int, tasks_left: int) -> float:
        """Return the benefit of having the data at the edge. Refit first if the fit is old."""
        is_stale = self._seen - self._fitted_at >= REFIT_TASKS
        if is_stale or self._fitted_cache != view.cached.tobytes():
            self._fit_costs(view, self._current_chain())
        if tasks_left == 0:
            return -float(self._costs[-self._seen :, DOWNLOAD].mean())
        return self._edge_benefit.item(last_program)

    def program_benefits(self, last_program: int, tasks_left: int) -> Floats:
        """Return each program's benefit after a task of `last_program`, by the latest fit."""
        chain = self._current_chain()
        horizon = _MIN_HORIZON + _HORIZON_PER_HALF_LIFE * min(chain.half_life, 2 * self._seen)
        return expected_uses(chain, last_program, horizon, tasks_left) * self._hit_gain

    def _current_chain(self) -> FittedChain:
        if self._chain is None:
            self._chain = fit_chain(self._programs[-self._seen :], self._tallies, self._evidence)
        return self._chain

    def _fit_costs(self, view: View, chain: FittedChain) -> None:
        self._fitted_at, self._fitted_cache = self._seen, view.cached.tobytes()
        costs = self._costs[-self._seen :]
        typical = _median(costs[:, LOCAL] - costs[:, EDGE])
        held = _likely_cache(view, chain.popularity)
        self._hit_gain = fit_benefits(chain, costs, typical, view.miss, held, self._edge_benefit)


@without_allocation
def _remember(programs: Ints, costs: Floats, program: int, cost: Floats, miss: Floats) -> None:
    """Drop the oldest task, and put this one last."""
    for task in range(len(programs) - 1):
        programs[task] = programs[task + 1]
    programs[-1] = program
    for task in range(len(costs) - 1):
        for kind in range(5):
            costs[task, kind] = costs[task + 1, kind]
    for kind in range(5):
        costs[-1, kind] = cost[kind]
    costs[-1, MISS] -= miss[program]


def _likely_cache(view: View, popularity: Floats) -> Bools:
    """Return the cache with its free room given to the most popular programs.

    Valuing an empty cache as it stands would never justify the first miss.
    """
    held = view.cached.copy()
    fill_cache(held, (-popularity).argsort(), view.size, OBSERVED_LIMIT)
    return held


def _median(values: Floats) -> float:
    """Sort in place and return the median. `np.median` takes as long as a whole decision."""
    values.sort()
    return (values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2
