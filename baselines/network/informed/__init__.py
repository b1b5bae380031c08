"""A policy for networks that knows the scenario's distributions, and infers what they hide."""

from typing import Any

import numpy as np

from baselines.errors import NotApplicable
from baselines.network.foresight import Foresight
from baselines.network.game import tables_of
from baselines.network.informed.beliefs import PathBelief, ProgramBelief
from mec_gym import InputError, NetworkLayout, NetworkScenario, generate
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.streams import FIRST_TRAINING_SEED
from mec_gym.network.model.tables import PROGRAM, Tables
from oracle.network.dp import Recursion
from oracle.network.state_space import state_space
from oracle.online.distributions.networks import Forecast
from oracle.online.user_values import UserValues

MAX_STATES, MAX_VALUES = 200_000, 200_000  # places times caches, and the size of the value function

# These were chosen on training seeds of the network suite. The last three are numbers of rounds.
SAMPLES = 24
HORIZON, PLANNING_EVERY, FIRST_ROUNDS = 24, 6, 6


class InformedForesight(Foresight):
    """Knows the scenario's distributions, and infers each user's ranking and path by Bayes' rule.

    In a small network, backward induction for each user values every place and every cache, and the
    round is then solved exactly. In a larger one, `Foresight` decides with those inferences.

    Raises:
        NotApplicable: If there is no scenario, or it declares no distribution that this can use.
    """

    def __init__(self, scenario: ScenarioLike | None) -> None:
        super().__init__(scenario)
        if self._scenario is None:
            raise NotApplicable("a given instance has no known distribution")
        self.scenario: NetworkScenario = self._scenario
        try:
            ProgramBelief(self.scenario), PathBelief(self.scenario)
        except InputError as error:
            raise NotApplicable(str(error)) from None

    def reset(self, layout: NetworkLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        scenario = self.scenario
        counts = scenario.num_users, len(scenario.servers), scenario.num_programs
        if counts != (layout.num_users, layout.num_servers, layout.num_programs):
            raise NotApplicable("its scenario has other numbers of users, servers or programs")
        super().reset(layout, rng)
        self._demand = self._programs = ProgramBelief(scenario)
        self._paths, self._planned = PathBelief(scenario), dict[int, Floats]()
        example = generate(scenario, FIRST_TRAINING_SEED, num_rounds=1)
        space = state_space(example, sees_future=False)
        limit = space and min(MAX_STATES // space.num_places, MAX_VALUES // self._values.size)
        self._space: Any = space if space and limit and space.num_caches <= limit else None
        self._column, self._cells = 0, np.zeros(scenario.num_users)

    def act(self, observation: Floats, action_mask: Bools) -> Ints:
        """Learn from the round's tasks, and then choose."""
        view = self._layout.read(observation)
        at, tables = self.scenario.num_rounds - round(1 / view.ending), tables_of(view)
        if at != round(view.progress * self.scenario.num_rounds):
            raise NotApplicable(f"its scenario has {self.scenario.num_rounds} rounds")
        users = np.flatnonzero(view.active)
        self._paths.observe(at, users, tables.tasks[0, users])
        if self._space is None:
            samples = self._experience.samples
            samples[:] = self._paths.tasks(slice(at + 1, at + 2), samples.shape[1])[0]
            return super().act(observation, action_mask)
        self._programs.observe(users, tables.tasks[0, users, PROGRAM].astype(np.int64))
        if at not in self._planned or at < FIRST_ROUNDS or (self._cells != view.cell)[users].any():
            self._plan(tables, at)
        self._cells[users] = view.cell[users]
        recursion = Recursion(tables, self._space, self.scenario.num_rounds - at)
        own = zip(self._planned[at], recursion.places.T, self._programs.last, strict=True)
        after = np.sum([values[place, program] for values, place, program in own], axis=0)
        source, held = view.data_at.argmax(axis=1), self._space.held(self._column)
        places, self._column = recursion.decide(0, source, held, self._column, after)
        return np.append(places * view.active, self._space.held(self._column)).astype(np.int64)

    def _plan(self, tables: Tables, at: int) -> None:
        """Find the users' values after this round and the next few."""
        scenario, belief = self.scenario, self._programs
        tasks = self._paths.tasks(slice(at + 1, at + 1 + HORIZON), SAMPLES)
        successor = np.tile(belief.successor, (scenario.num_users, 1))
        active = np.full(tasks.shape[:2], scenario.activity)
        forecast = Forecast(tasks, active, belief.fresh(len(tasks)), successor, belief.follow)
        induction, self._planned = UserValues(tables, self._space, forecast), {}
        if at + len(tasks) == scenario.num_rounds:
            induction.end_with_results()
        for ahead in reversed(range(len(tasks))):
            if ahead < len(tasks) - 1:
                induction.step(ahead)
            if ahead < PLANNING_EVERY:
                self._planned[at + ahead] = induction.values.copy()
