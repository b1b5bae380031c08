"""The strong online policy for networks."""

from typing import Any

import numpy as np

from baselines.errors import NotApplicable
from baselines.network import stock
from baselines.network.demand import Demand
from baselines.network.experience import Experience
from baselines.network.joint_choice import choose
from baselines.network.prospects import Outlook, Sums, expect
from baselines.network.rounds import game_of, tables_of
from baselines.network.rules import Controller
from mec_gym import NetworkLayout, NetworkScenario
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.network.model.tables import Tables
from mec_gym.scenarios.lookup import ScenarioLike, find_scenario
from mec_gym.scenarios.workloads import markov_chain

MAX_WORK = 20_000_000  # per round: users times programs times (places squared, or programs)
SAMPLE_WORK = 400_000  # likewise, times samples; a larger network gets fewer

# These were chosen on training seeds of the network suite.
MOST_SAMPLES, FEWEST_SAMPLES = 24, 4
HORIZON, ENDGAME = 25, 5  # rounds
HOPEFUL_SWEEPS = 5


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
        self._demand = Demand(users, programs, self._chain(programs))
        self._experience = Experience(users, places - 1, int(count), rng)
        self._values, self._worth = (
            np.zeros((users, places, programs)),
            np.zeros((places - 1, programs)),
        )

    def act(self, observation: Floats, action_mask: Bools) -> Ints:
        """Learn from the round's tasks, and then choose."""
        view = self._layout.read(observation)
        tables, held, left = tables_of(view), view.cached > 0, round(1 / view.ending) - 1
        game, is_first = game_of(view, tables, held), self._experience.is_empty
        users = np.flatnonzero(game.active)
        self._experience.add_tasks(users, tables.tasks[0, users])
        self._demand.observe(users, view.program[users].astype(np.int64))
        uses = self._demand.uses(min(left, HORIZON))
        for hoped in [np.ones_like(held)] * HOPEFUL_SWEEPS * is_first + [
            held
        ]:  # or no miss would pay
            self._values, sums = self._sweep(tables, view, self._values, hoped)
            self._worth = stock.worth_of_holding(view, sums, uses, self._worth)
        game.cost[:] += self._to_come(tables, view, left)
        alone = (game.cost + (game.roots**2).sum(axis=2)).argmin(axis=1)
        starts = [alone * game.active, view.data_at.argmax(axis=1) * game.active]
        places, caches = choose(tables, game, stock.offer(view, self._worth), starts)
        self._experience.add_choices(game, places)
        return np.append(places, caches)

    def _chain(self, programs: int) -> Floats | None:
        scenario = self._scenario
        if scenario is None or scenario.tastes != "common":
            return None
        if scenario.num_programs != programs:
            raise NotApplicable(
                f"its scenario has {scenario.num_programs} programs, not {programs}"
            )
        return None if (chain := markov_chain(scenario)) is None else chain[1]

    def _sweep(self, tables: Tables, view: Any, values: Floats, held: Bools) -> tuple[Floats, Sums]:
        """One step of value iteration, for each user alone."""
        past, refund = self._experience, np.maximum(stock.lead(view, self._worth), 0)
        sums = expect(
            tables, Outlook(past.samples, past.others(), past.whereabouts(), held, refund, values)
        )
        values = self._demand.backward(sums.costs)
        if view.public.any():  # the user's server may prefetch its likeliest next program
            program, chance = self._demand.likeliest()
            net = chance[:, None] * np.take_along_axis(sums.savings[:, 1:], program[:, None], 2)
            net -= stock.prefetch_prices(view)[:, program].swapaxes(0, 1)
            values[:, 1:] -= np.maximum(net, 0)
        return values - values.mean(axis=(1, 2), keepdims=True), sums

    def _to_come(self, tables: Tables, view: Any, left: int) -> Floats:
        """(U, 1 + S) by the place of each user's data; near the end, worked back from it."""
        values = self._values
        if left < ENDGAME:
            values = np.zeros_like(values)
            values[:, 1:] = self._experience.results(view.beta, 1 - view.data_at[:, 0])[
                :, None, None
            ]
            for _ in range(left):
                values = self._sweep(tables, view, values, view.cached > 0)[0]
        return values[np.arange(len(values)), :, self._demand.last]
