"""`Foresight` is the strong online policy for networks.

`forecast` learns what the users will do. From that, `expectations` values the place of
each user's data, and each cached program. `local_search` then decides the round.
"""

from typing import Any

import numpy as np

from baselines.agent import NotApplicable
from baselines.network.foresight import expectations
from baselines.network.foresight.expectations import Assumptions, NextTask, expect
from baselines.network.foresight.forecast import RequestForecast, UserHistory
from baselines.network.foresight.local_search import choose
from baselines.network.game import game_of, tables_of
from baselines.network.rules import Controller
from mec_gym import NetworkLayout, NetworkScenario
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.lookup import ScenarioLike, find_scenario
from mec_gym.network.model.costs import prefetch_table
from mec_gym.network.model.tables import Tables
from mec_gym.scenarios.workloads import markov_chain

MAX_WORK = 20_000_000  # This limits users * programs * max(places ** 2, programs).
SAMPLE_WORK = 400_000  # This limits users * programs * places ** 2 * samples.

# These were chosen on training seeds of the network suite.
MOST_SAMPLES, FEWEST_SAMPLES = 24, 4
HORIZON, LAST_ROUNDS = 25, 5  # Both are numbers of rounds.
OPTIMISTIC_SWEEPS = 5


class Foresight(Controller):
    """Weighs each round's total cost against what it leaves behind. It sees no later round.

    It learns the users' programs, tasks and loads as it goes. Value iteration on each user alone,
    paying for the delay that it causes others, says what the place of its data is worth. Expected
    hits say what each cached program is worth. A local search then chooses all places and caches.

    Args:
        scenario: If all its users' programs follow one known Markov chain, that is not learned.
    """

    observation_mode = "physical"

    def __init__(self, scenario: ScenarioLike | None = None) -> None:
        self._scenario = None if scenario is None else NetworkScenario.of(find_scenario(scenario))

    def reset(self, layout: NetworkLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        super().reset(layout, rng)
        (users, places), programs = layout.shapes["cost"], layout.num_programs
        if users * programs * max(places**2, programs) > MAX_WORK:
            raise NotApplicable("there are too many users, servers and programs to look ahead for")
        count = np.clip(SAMPLE_WORK // (users * programs * places**2), FEWEST_SAMPLES, MOST_SAMPLES)
        self._requests = RequestForecast(users, programs, self._chain(programs))
        self._history = UserHistory(users, places - 1, int(count), rng)
        self._values = np.zeros((users, places, programs))
        self._worth = np.zeros((places - 1, programs))

    def act(self, observation: Floats, action_mask: Bools) -> Ints:
        """Learn from the round's tasks, and then choose."""
        view = self._layout.read(observation)
        tables, held, left = tables_of(view), view.cached > 0, round(1 / view.ending) - 1
        game, is_first = game_of(view, tables, held), self._history.is_empty
        users, prefetch = np.flatnonzero(game.active), view.switching_tec + prefetch_table(tables)
        self._history.add_tasks(users, tables.tasks[0, users])
        self._requests.observe(users, view.program[users].astype(np.int64))
        uses = self._requests.uses(min(left, HORIZON))
        # The first sweeps assume full caches. With empty ones, no first miss would seem worthwhile.
        for caches in [np.ones_like(held)] * OPTIMISTIC_SWEEPS * is_first + [held]:
            self._values, means = self._sweep(tables, view, prefetch, self._values, caches)
            self._worth = expectations.worth_of_holding(view, prefetch, means, uses, self._worth)
        game.cost[:] += self._cost_to_come(tables, view, prefetch, left)
        alone = (game.cost + (game.roots**2).sum(axis=2)).argmin(axis=1)
        starts = [alone * game.active, view.data_at.argmax(axis=1) * game.active]
        net = expectations.net_worth(view, prefetch, self._worth)
        places, caches = choose(tables, game, net, starts)
        self._history.add_choices(game, places)
        return np.append(places, caches)

    def _chain(self, programs: int) -> Floats | None:
        scenario = self._scenario
        if scenario is None or scenario.tastes != "common":
            return None
        if (expected := scenario.num_programs) != programs:
            raise NotApplicable(f"its scenario has {expected} programs, not {programs}")
        return None if (chain := markov_chain(scenario)) is None else chain[1]

    def _sweep(
        self, tables: Tables, view: Any, prefetch: Floats, values: Floats, held: Bools
    ) -> tuple[Floats, NextTask]:
        """Take one step of relative value iteration, for each user alone."""
        past, gain = self._history, np.maximum(expectations.entry_gain(view, self._worth), 0)
        assumed = Assumptions(past.samples, past.other_loads(), past.place_shares(), held, gain)
        means = expect(tables, assumed, values)
        values = self._requests.backward(means.costs)
        if view.public.any():  # The user's server may prefetch its likeliest next program.
            program, probability = self._requests.likeliest()
            savings = np.take_along_axis(means.savings[:, 1:], program[:, None], 2)
            net = probability[:, None] * savings - prefetch[:, program].swapaxes(0, 1)
            values[:, 1:] -= np.maximum(net, 0)
        return values - values.mean(axis=(1, 2), keepdims=True), means

    def _cost_to_come(self, tables: Tables, view: Any, prefetch: Floats, left: int) -> Floats:
        """Return the cost to come by [user, place]. Near the end, go back from the results."""
        values = self._values
        if left < LAST_ROUNDS:
            values = np.zeros_like(values)
            results = self._history.result_costs(view.beta, 1 - view.data_at[:, 0])
            values[:, 1:] = results[:, None, None]
            for _ in range(left):
                values = self._sweep(tables, view, prefetch, values, view.cached > 0)[0]
        return values[np.arange(len(values)), :, self._requests.last]
