"""A policy that learns the distributions within the episode, and uses lookahead."""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from baselines.agent import Named
from baselines.single import OBSERVED_LIMIT
from baselines.single.planning import benefits
from baselines.single.planning.benefits import ObservedTasks, ProgramForecast
from baselines.single.planning.window import TerminalValue, additive_value, best_action, in_sight
from mec_gym import ObservationLayout
from mec_gym.core.arrays import Bools, Floats, Singles
from mec_gym.envs.observation import View
from mec_gym.model.costs import EDGE, LOCAL, MISS
from oracle.online.distributions.tasks import task_samples
from oracle.online.optimum.approximate import TaskProcess, approximate_values
from oracle.online.optimum.cache_space import CacheSpace, cache_space

MAX_PROGRAMS, MAX_STATES = 16, 1_000  # They limit a table's programs, and programs * caches.
_REFIT_TASKS, _MAX_HORIZON = 4, 100

# These were chosen on training seeds of the suite's scenarios.
# Each model of popularity has a half-life in tasks, and a prior count for each program.
_MODELS = np.array([(h, p) for h in (8.0, 25, 80, 1000) for p in (0.15, 0.5, 2, 20)])
_PRIOR = np.log(_MODELS) @ (0.7, -1.2)  # These log odds favour lasting and uneven popularity.
_PRIOR_PROGRAMS = 24  # More programs than this share the prior counts of this many.
_EVIDENCE_DECAY = 0.99
_FIRST_ODDS, _MAX_ODDS = -3.0, 10.0  # These are log odds of a general Markov chain.
_ROW_PRIOR = 3.0  # The prior of a program's successors weighs as much as this many tasks.
_COST_PRIOR = 15  # The prior of a program's saving weighs as much as this many tasks.
_HORIZON_PER_HALF_LIFE = 3.0


class Learning(Named):
    """`Informed`, with distributions that it fits to the tasks so far, those in sight included.

    It starts each episode knowing nothing, so it also works on traces.
    """

    action_mode = "placement"

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        count = layout.num_programs
        self._layout, self._benefits, self._decided = layout, benefits.ProgramBenefits(count), 0
        self._programs, self._costs = ProgramEstimator(count), CostEstimator(count)

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """Learn from the tasks that came into sight, then choose."""
        view = self._layout.read(observation)
        programs, costs = in_sight(view)
        first_new = self._layout.lookahead if self._decided else 0
        for program, row in zip(programs[first_new:].tolist(), costs[first_new:], strict=True):
            self._programs.observe(program)
            self._costs.observe(view, program, row)

        tasks, later = self._costs.tasks(view), view.tasks_left - len(programs)
        if (space := _small_space(view)) is None:
            found = self._benefits.update(tasks, self._programs.forecast(later), view.size)
            terminal = additive_value(view, programs, *found)
        else:
            if self._decided % _REFIT_TASKS == 0:
                self._table = self._fit_table(tasks, space, later)
            value = self._table[min(later, len(self._table) - 1), 0, programs[-1]]
            terminal = TerminalValue(np.arange(len(view.size)), space, value)
        self._decided += 1
        return best_action(view, programs, costs, terminal, tasks.costs)

    def _fit_table(self, tasks: ObservedTasks, space: CacheSpace, later: int) -> Floats:
        horizon = min(round(self._programs.forecast(later).horizon), _MAX_HORIZON)
        transitions = np.array([[self._programs.following(j) for j in range(len(tasks.bonus))]])
        phase = np.zeros(horizon + 1, np.int64)
        process = TaskProcess(transitions, phase, np.ones((1, 1)), tasks.bonus)
        samples = task_samples(tasks.costs, tasks.generation, tasks.sending)
        return approximate_values([samples], process, space)


def _small_space(view: View) -> CacheSpace | None:
    """Return all caches, if there are few enough to value each."""
    if len(view.size) > MAX_PROGRAMS:
        return None
    return cache_space(tuple(view.size.tolist()), OBSERVED_LIMIT, MAX_STATES // len(view.size))


class ProgramEstimator:
    """Each task repeats the last program or is drawn by popularity, or else follows a chain.

    The models are weighted by their likelihood, in which older tasks count less.
    """

    def __init__(self, num_programs: int) -> None:
        self._tallies = np.zeros((len(_MODELS), num_programs))
        self._evidence = np.zeros(len(_MODELS))
        self._successors: dict[int, Counter[int]] = defaultdict(Counter)
        self._chain_odds, self._repeats, self._seen, self._last = _FIRST_ODDS, 0.0, 0, -1
        self._fit()

    def observe(self, program: int) -> None:
        """Add the next task."""
        by_repeat = self._repeat * (program == self._last)
        by_model = by_repeat + (1 - self._repeat) * self._shares[:, program]
        probability = float(self._belief @ by_model)
        self._evidence = _EVIDENCE_DECAY * self._evidence + np.log(by_model)
        self._tallies *= 0.5 ** (1 / _MODELS[:, :1])
        self._tallies[:, program] += 1 - by_repeat / by_model
        self._repeats += by_repeat / probability

        row = self._successors[self._last]
        by_chain = (row[program] + _ROW_PRIOR * probability) / (row.total() + _ROW_PRIOR)
        odds = self._chain_odds + math.log(by_chain / probability)
        self._chain_odds = min(max(odds, -_MAX_ODDS), _MAX_ODDS)
        row[program] += 1
        self._seen, self._last = self._seen + 1, program
        self._fit()

    def following(self, program: int) -> Floats:
        """Return the distribution of the program that comes after this one."""
        following = (1 - self._repeat) * self._popularity
        following[program] += self._repeat
        row = self._successors[program]
        weight = 1 / (1 + math.exp(-self._chain_odds)) / (row.total() + _ROW_PRIOR)
        following *= 1 - weight * row.total()
        for successor, count in row.items():
            following[successor] += weight * count
        return following

    def forecast(self, tasks_left: int) -> ProgramForecast:
        """Predict the programs after the last task that was observed."""
        horizon = min(tasks_left, _HORIZON_PER_HALF_LIFE / (self._belief @ (1 / _MODELS[:, 0])))
        following = self.following(self._last)
        return ProgramForecast(self._repeat, self._popularity, following, float(horizon))

    def _fit(self) -> None:
        belief = self._evidence + _PRIOR
        belief = np.exp(belief - belief.max())
        self._belief = belief / belief.sum()
        tallies = self._tallies + _MODELS[:, 1:] * min(_PRIOR_PROGRAMS / self._tallies.shape[1], 1)
        self._shares = tallies / tallies.sum(axis=1, keepdims=True)
        self._popularity = self._belief @ self._shares
        self._repeat = (self._repeats + 1) / (self._seen + 4)


class CostEstimator:
    """The costs of the latest tasks, and how much more each program saves at the edge."""

    def __init__(self, num_programs: int) -> None:
        self._costs = np.zeros((5, benefits.num_samples(num_programs)))
        self._programs = np.zeros(self._costs.shape[1], np.int64)
        self._count, self._seen = num_programs, 0

    def observe(self, view: View, program: int, costs: Floats) -> None:
        """Add the next task."""
        slot, generation = self._seen % len(self._programs), view.generation[program]
        sending = view.miss[program] - generation
        self._costs[:, slot], self._programs[slot] = costs, program
        self._costs[MISS, slot] = max(costs[MISS] - generation, 0) / sending if sending > 0 else 1
        self._seen += 1

    def tasks(self, view: View) -> ObservedTasks:
        """Return the latest tasks, as a sample of those to come."""
        costs, programs = self._costs[:, : self._seen].copy(), self._programs[: self._seen]
        saving = costs[LOCAL] - costs[EDGE]
        totals = np.bincount(programs, saving - saving.mean(), self._count)
        bonus = totals / (np.bincount(programs, minlength=self._count) + _COST_PRIOR)
        costs[LOCAL] -= bonus[programs]
        return ObservedTasks.of(view, costs, bonus)
