"""Statistics learned during an episode, and what they say a state is worth."""

import numpy as np

from mec_gym.base.arrays import Bools, Floats
from mec_gym.envs.observation import View
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD

OBSERVED_LIMIT = 1 + 1e-6  # what fits, allowing for sizes rounded to float32
MEMORY = 500  # tasks remembered
COST_SAMPLES = 64
REFIT_TASKS = 4

# These were chosen on training seeds of the suite's scenarios.
# Rival models of popularity, from quick to drift to nearly even: (half-life, prior) in tasks.
_MODELS = np.array([(10.0, 5), (30, 4), (400, 8), (400, 150)])
_PRIOR_LOG_ODDS, _EVIDENCE_DECAY = (
    1.5,
    0.97,
)  # each model over the one before; per change of program
_ROW_PRIOR, _COST_PRIOR = 10, 15  # tasks that a program's own statistics must outweigh
_MIN_HORIZON, _HORIZON_PER_HALF_LIFE = 10, 0.2  # how long a cached program is expected to stay
_NEAR_STEPS, _NEAR_DISCOUNT = 4, 0.7  # uses that the chain foresees beyond popularity


class Forecast:
    """A Markov chain over programs and a sample of costs, fitted to the recent tasks.

    It values a state as the sum of two parts: having the data at the edge, by value iteration
    with the cache held fixed, and each cached program, by its expected uses times what a hit
    saves over a miss. That sum scales to any number of programs.
    """

    def __init__(self, num_programs: int) -> None:
        self._count = num_programs
        self._programs = np.zeros(0, np.int64)
        self._costs = np.zeros((0, 5))
        self._seen = 0
        self._tallies = np.zeros((len(_MODELS), num_programs))
        self._evidence = _PRIOR_LOG_ODDS * np.arange(len(_MODELS), dtype=np.float64)
        self._edge_worth = np.zeros(num_programs)
        self._fitted_at, self._fitted_cache = 0, b""

    def observe(self, program: int, costs: Floats, reference_miss: Floats) -> None:
        """Add one task. Miss costs are kept as their excess over the program's reference."""
        if self._seen and program != self._programs[-1]:
            shares = self._shares()
            chance = shares[:, program] / (1 - shares[:, self._programs[-1]])
            self._evidence = _EVIDENCE_DECAY * self._evidence + np.log(chance)
        self._tallies *= 0.5 ** (1 / _MODELS[:, :1])
        self._tallies[:, program] += 1
        row = costs.copy()
        row[MISS] -= reference_miss[program]
        self._programs = np.append(self._programs[1 - MEMORY :], program)
        self._costs = np.vstack([self._costs[1 - COST_SAMPLES :], row])
        self._seen += 1

    def worth(self, view: View, last_program: int, tasks_left: int) -> tuple[float, Floats]:
        """After a task of `last_program`: the worth of being at the edge, and of each program."""
        self._fit_chain()
        is_stale = self._seen - self._fitted_at >= REFIT_TASKS
        if is_stale or self._fitted_cache != view.cached.tobytes():
            self._fit_costs(view)
        if tasks_left == 0:
            return -float(self._costs[:, DOWNLOAD].mean()), np.zeros(self._count)
        horizon = _MIN_HORIZON + _HORIZON_PER_HALF_LIFE * min(self._half_life, 2 * self._seen)
        uses = self._popularity * min(horizon, tasks_left)
        chance = np.zeros(self._count)
        chance[last_program] = 1
        for step in range(min(_NEAR_STEPS, tasks_left)):
            chance = self._forward(chance)
            uses += _NEAR_DISCOUNT**step * (chance - self._popularity)
        return float(self._edge_worth[last_program]), np.maximum(uses, 0) * self._hit_gain

    def _shares(self) -> Floats:
        tallies = self._tallies + _MODELS[:, 1:] / self._count
        return tallies / tallies.sum(axis=1, keepdims=True)

    def _fit_chain(self) -> None:
        """Each row mixes its own counts with "repeat, or draw by popularity"."""
        belief = np.exp(self._evidence - self._evidence.max())
        belief /= belief.sum()
        self._popularity = belief @ self._shares()
        self._half_life = 1 / (belief @ (1 / _MODELS[:, 0]))
        self._sources, self._targets = self._programs[:-1], self._programs[1:]
        weights = 0.5 ** (np.arange(len(self._sources))[::-1] / self._half_life)
        repeats = (np.count_nonzero(self._sources == self._targets) + 0.5) / len(self._programs)
        by_luck = min(self._popularity @ self._popularity, 0.99)
        self._repeat = max((repeats - by_luck) / (1 - by_luck), 0.0)
        totals = np.bincount(self._sources, weights, self._count) + _ROW_PRIOR
        self._weights = weights / totals[self._sources]
        self._prior = _ROW_PRIOR / totals

    def _fit_costs(self, view: View) -> None:
        self._fitted_at, self._fitted_cache = self._seen, view.cached.tobytes()
        costs, programs = self._costs, self._programs[-len(self._costs) :]
        saving = costs[:, LOCAL] - costs[:, EDGE]
        typical, prior = float(np.median(saving)), _COST_PRIOR
        totals = np.bincount(programs, saving, self._count) + prior * typical
        mean_saving = totals / (np.bincount(programs, minlength=self._count) + prior)
        if_hit = mean_saving[:, None] + (saving - mean_saving[programs])
        if_miss = if_hit - np.maximum(view.miss[:, None] + costs[:, MISS], 0)
        now = np.where(self._likely_cache(view)[:, None], if_hit, if_miss)
        upload, download = costs[:, UPLOAD], costs[:, DOWNLOAD]
        for _ in range(3):
            lead = now + self._edge_worth[:, None]
            self._edge_worth = self._backward(np.clip(lead, -download, upload).mean(axis=1))

        def benefit(gain: Floats) -> Floats:
            """Of the option to offload, averaged over the two places the data may be."""
            lead = gain + self._edge_worth @ self._popularity
            return (np.maximum(lead - upload, 0) + np.maximum(lead + download, 0)).mean(axis=1) / 2

        self._hit_gain = benefit(if_hit) - benefit(if_miss)

    def _likely_cache(self, view: View) -> Bools:
        """The cache with its free room given to the most popular programs.

        Valuing an empty cache as it stands would never justify the first miss.
        """
        order = np.argsort(-self._popularity)
        order = order[~view.cached[order] & (view.size[order] <= 1)]
        room = OBSERVED_LIMIT - view.size[view.cached].sum()
        held = view.cached.copy()
        held[order[np.cumsum(view.size[order]) <= room]] = True
        return held

    def _forward(self, chance: Floats) -> Floats:
        """The distribution of the next program, given that of this one."""
        seen = np.bincount(self._targets, self._weights * chance[self._sources], self._count)
        unseen = chance * self._prior
        return seen + self._repeat * unseen + (1 - self._repeat) * unseen.sum() * self._popularity

    def _backward(self, value: Floats) -> Floats:
        """The expectation of the next program's value, for each present program."""
        seen = np.bincount(self._sources, self._weights * value[self._targets], self._count)
        unseen = self._repeat * value + (1 - self._repeat) * (self._popularity @ value)
        return seen + self._prior * unseen
