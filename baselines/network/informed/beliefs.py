"""A policy that knows the scenario can infer the users' rankings of programs, and their paths."""

import copy
from functools import lru_cache

import numpy as np

from baselines.errors import NotApplicable
from baselines.network.foresight.forecast import RequestForecast
from mec_gym import NetworkScenario
from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.streams import FIRST_TRAINING_SEED
from mec_gym.multiuser.scenarios import draw_cells
from mec_gym.network.model.tables import CELL, GAIN
from mec_gym.scenarios.channels import rician_gains
from oracle.online.distributions.networks import sample_tasks
from oracle.online.distributions.rankings import ShuffledRanking, ranking_for
from oracle.online.distributions.tasks import declared_distributions, even_points

MAX_PATHS, MAX_CELLS = 8_192, 2_000_000  # The second limits paths times rounds, or times users.
WRONG_CELL = 1e-3  # No listed path is quite the real one, so one in another cell keeps this weight.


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
        self.follow, self.successor = (
            workload.net_follow,
            np.roll(np.arange(programs), -workload.shift),
        )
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
        *draws, radius, angle, which = even_points(count, 5).T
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
