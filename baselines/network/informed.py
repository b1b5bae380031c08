"""A policy for networks that knows the scenario's distributions, and infers what they hide."""

import copy
from functools import lru_cache
from typing import Any

import numpy as np

from baselines.agent import NotApplicable
from baselines.network.foresight import Foresight
from baselines.network.foresight.forecast import RequestForecast
from baselines.network.game import tables_of
from mec_gym import InputError, NetworkLayout, NetworkScenario, generate
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.streams import FIRST_TRAINING_SEED
from mec_gym.multiuser.scenarios import draw_cells
from mec_gym.network.model.tables import CELL, GAIN, PROGRAM, Tables
from mec_gym.scenarios.channels import rician_gains
from oracle.network.dp import Recursion
from oracle.network.state_space import state_space
from oracle.online.distributions import tasks as distributions
from oracle.online.distributions.programs import ShuffledRanking, ranking_for
from oracle.online.distributions.tasks import Forecast, declared_distributions, sample_tasks
from oracle.online.user_values import UserValues

MAX_STATES, MAX_VALUES = 200_000, 200_000  # They limit places times caches, and the users' values.
MAX_PATHS, MAX_CELLS = 8_192, 2_000_000  # The second limits paths times rounds, or times users.
WRONG_CELL = 1e-3  # No drawn path is quite the real one, so one in another cell keeps this weight.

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
        self._requests = self._programs = ProgramBelief(scenario)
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
            samples = self._history.samples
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


class ProgramBelief(RequestForecast):
    """The scenario's chain of programs, with the posterior mean of a hidden popularity."""

    def __init__(self, scenario: NetworkScenario) -> None:
        self._workload = workload = declared_distributions(scenario)[0]
        users, programs = scenario.num_users, scenario.num_programs
        if scenario.tastes == "common":  # Shallow copies add to the same arrays of evidence.
            shared = ranking_for(scenario)
            self._rankings = [copy.copy(shared) for _ in range(users)]
        elif workload.shift or workload.drift_tasks:
            raise NotApplicable("it cannot infer differing tastes in a pipeline or under drift")
        else:
            self._rankings = [ShuffledRanking(scenario) for _ in range(users)]
        self.follow = workload.net_follow
        self.successor = np.roll(np.arange(programs), -workload.shift)
        super().__init__(users, programs, np.eye(programs)[self.successor])
        self._weights = self._weights * self.follow

    def observe(self, users: Ints, programs: Ints) -> None:
        """Add a round's tasks."""
        super().observe(users, programs)
        for user, program in zip(users.tolist(), programs.tolist(), strict=True):
            self._rankings[user].observe(program)
        self._popularity = np.array([each.popularity() for each in self._rankings])
        self._fresh = self.fresh(1)[0]

    def fresh(self, rounds: int) -> Floats:
        """By [coming round, user, program], the probability of a fresh draw of that program."""
        tasks = self._tasks + self.rate * np.arange(rounds)[:, None]
        moves = (tasks // (self._workload.drift_tasks or np.inf)).astype(np.int64)
        origin = (np.arange(len(self.successor)) - moves[..., None]) % len(self.successor)
        return (1 - self.follow) * np.take_along_axis(self._popularity[None], origin, axis=2)


class PathBelief:
    """Many paths are drawn as the scenario draws them. Each user's gains and cells weigh them."""

    def __init__(self, scenario: NetworkScenario) -> None:
        self._scenario, self._channel = scenario, declared_distributions(scenario)[1]
        self._cell, self._nearness = _possible_paths(scenario)
        self._evidence = np.zeros((scenario.num_users, self._cell.shape[1]))

    def observe(self, at: int, users: Ints, tasks: Floats) -> None:
        """Add a round's tasks. A gamma distribution of the same variance stands for the fading."""
        channel = self._channel
        fading = tasks[:, [GAIN]] / (channel.mean_gain * self._nearness[at])
        shape = (1 - channel.fading_correlation**2) / max(1 - channel.line_of_sight**2, 0.02)
        self._evidence[users] += shape * (np.log(fading) - fading).clip(-20)
        self._evidence[users] += np.log(WRONG_CELL) * (self._cell[at] != tasks[:, [CELL]])

    def tasks(self, rounds: slice, count: int) -> Floats:
        """By [round, user, sample], equally likely tasks."""
        *draws, radius, angle, which = distributions.even_points(count, 5).T
        weights = np.exp(self._evidence - self._evidence.max(axis=1, keepdims=True)).cumsum(axis=1)
        paths = np.array([np.searchsorted(each, which * each[-1]) for each in weights])
        gains = rician_gains(self._channel._replace(fading_correlation=0), radius, angle)
        cell, nearness = self._cell[rounds][:, paths], self._nearness[rounds][:, paths]
        return sample_tasks(self._scenario, cell, nearness * gains, np.array(draws))


@lru_cache(maxsize=2)
def _possible_paths(scenario: NetworkScenario) -> tuple[Ints, Floats]:
    """By [round, path], the cell and the relative mean gain. `fixed` users have their own paths."""
    count = min(MAX_PATHS, MAX_CELLS // max(scenario.num_rounds, scenario.num_users) + 1)
    count = scenario.num_users if scenario.mobility == "fixed" else count
    cell, nearness = draw_cells(scenario, FIRST_TRAINING_SEED + np.arange(count, dtype=np.uint64))
    return cell, np.broadcast_to(nearness, cell.shape)
