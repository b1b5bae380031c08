"""Statistics learned during an episode, and what they say a state is worth."""

import numpy as np

from baselines.single.forecast.chain import Chain, count_task, expected_uses, fit_chain, no_demand
from baselines.single.forecast.values import fill_cache, fit_values
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import without_allocation
from mec_gym.envs.observation import View
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS

OBSERVED_LIMIT = 1 + 1e-6  # what fits, allowing for sizes rounded to float32
MEMORY = 500  # tasks remembered
COST_SAMPLES = 64
REFIT_TASKS = 4

# How long a cached program is expected to stay; chosen on training seeds of the suite's scenarios.
_MIN_HORIZON, _HORIZON_PER_HALF_LIFE = 10, 0.2


class Forecast:
    """A Markov chain over programs and a sample of costs, fitted to the recent tasks.

    It values a state as the sum of two parts: having the data at the edge, by value iteration
    with the cache held fixed, and each cached program, by its expected uses times what a hit
    saves over a miss. That sum scales to any number of programs.
    """

    _chain: Chain | None = None  # of the tasks so far, once it has been asked for

    def __init__(self, num_programs: int) -> None:
        self._programs = np.zeros(0, np.int64)
        self._costs = np.zeros((0, 5))
        self._seen = 0
        self._tallies, self._evidence = no_demand(num_programs)
        self._edge_worth = np.zeros(num_programs)
        self._fitted_at, self._fitted_cache = 0, b""

    def observe(self, program: int, costs: Floats, reference_miss: Floats) -> None:
        """Add one task. Miss costs are kept as their excess over the program's reference."""
        if self._seen == len(self._programs) < MEMORY:  # the first task, or an old pickle's next
            self._programs = _behind_zeros(self._programs, MEMORY)
            self._costs = _behind_zeros(self._costs, COST_SAMPLES)
        last = self._programs.item(-1) if self._seen else program
        count_task(self._tallies, self._evidence, last, program)
        _remember(self._programs, self._costs, program, costs, reference_miss)
        self._seen, self._chain = self._seen + 1, None

    def worth(self, view: View, last_program: int, tasks_left: int) -> tuple[float, Floats]:
        """After a task of `last_program`: the worth of being at the edge, and of each program."""
        edge_worth = self.edge_worth(view, last_program, tasks_left)
        return edge_worth, self.program_worth(last_program, tasks_left)

    def edge_worth(self, view: View, last_program: int, tasks_left: int) -> float:
        """The first of those. It renews the fit that both rest on."""
        is_stale = self._seen - self._fitted_at >= REFIT_TASKS
        if is_stale or self._fitted_cache != view.cached.tobytes():
            self._fit_costs(view, self._current_chain())
        if tasks_left == 0:
            return -float(self._costs[-self._seen :, DOWNLOAD].mean())
        return self._edge_worth.item(last_program)

    def program_worth(self, last_program: int, tasks_left: int) -> Floats:
        """The second, by the latest fit."""
        chain = self._current_chain()
        horizon = _MIN_HORIZON + _HORIZON_PER_HALF_LIFE * min(chain.half_life, 2 * self._seen)
        return expected_uses(chain, last_program, horizon, tasks_left) * self._hit_gain

    def _current_chain(self) -> Chain:
        if self._chain is None:
            self._chain = fit_chain(self._programs[-self._seen :], self._tallies, self._evidence)
        return self._chain

    def _fit_costs(self, view: View, chain: Chain) -> None:
        self._fitted_at, self._fitted_cache = self._seen, view.cached.tobytes()
        costs = self._costs[-self._seen :]
        typical = _median(costs[:, LOCAL] - costs[:, EDGE])
        held = _likely_cache(view, chain.popularity)
        self._hit_gain = fit_values(chain, costs, typical, view.miss, held, self._edge_worth)


def _behind_zeros(rows: np.ndarray, length: int) -> np.ndarray:
    padded = np.zeros((length, *rows.shape[1:]), rows.dtype)
    padded[length - len(rows) :] = rows
    return padded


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
    """The cache with its free room given to the most popular programs.

    Valuing an empty cache as it stands would never justify the first miss.
    """
    held = view.cached.copy()
    fill_cache(held, (-popularity).argsort(), view.size, OBSERVED_LIMIT)
    return held


def _median(values: Floats) -> float:
    """It sorts them in place. NumPy's own takes as long as a whole decision."""
    values.sort()
    return (values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2
