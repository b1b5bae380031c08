"""The policy keeps a sample of each user's tasks, and moving averages of its jobs and places."""

import numpy as np

from baselines.network.game import RoundGame
from mec_gym.core.arrays import Floats, Ints
from mec_gym.network.model.costs import CPU, DOWNLINK, UPLINK, marginal_delay
from mec_gym.network.model.tables import BITS, CELL, DOWNLINK_S_PER_BIT, NUM_TASK_COLUMNS

# These were chosen on training seeds of the network suite.
MEMORY = 0.93  # The moving averages decay by this in each round.
OPTIMISM = 0.4  # Every user is assumed to be on a server for at least this share of the time.


class UserHistory:
    """`samples[user]` are its last tasks, as if they were in its present cell."""

    def __init__(self, users: int, servers: int, count: int, rng: np.random.Generator) -> None:
        self.samples = np.zeros((users, count, NUM_TASK_COLUMNS))
        self._rng, self._seen = rng, np.zeros(users, np.int64)
        self._roots, self._places = np.zeros((users, 3, servers)), np.zeros((users, 1 + servers))

    @property
    def is_empty(self) -> bool:
        """Say whether no task has come yet."""
        return not self._seen.any()

    def add_tasks(self, users: Ints, tasks: Floats) -> None:
        """Add a round's tasks. A new user's sample starts with the tasks of all users."""
        count = self.samples.shape[1]
        for user, task in zip(users, tasks, strict=True):
            if not self._seen[user]:
                self.samples[user] = tasks[self._rng.integers(len(users), size=count)]
                self._places[user, [0, 1 + int(task[CELL])]] = 0.5
        self.samples[users, self._seen[users] % count] = tasks
        self.samples[users, :, CELL] = tasks[:, [CELL]]
        self._seen[users] += 1

    def add_choices(self, game: RoundGame, places: Ints) -> None:
        """Note where the round's tasks ran."""
        users = np.arange(len(places))
        roots, now = game.roots[users, places], np.zeros_like(self._roots)
        now[users, UPLINK, game.cell], now[users, DOWNLINK, game.cell] = roots[:, :CPU].T
        now[users, CPU, places - 1] = roots[:, CPU]
        self._roots += (1 - MEMORY) * (now - self._roots)
        there = np.eye(game.cost.shape[1])[places]
        self._places += (1 - MEMORY) * (there - self._places) * game.active[:, None]

    def other_loads(self) -> Floats:
        """Return the loads that each user can expect to meet, by [user, resource, server]."""
        return self._roots.sum(axis=0) - self._roots

    def place_shares(self) -> Floats:
        """Return, by [user, place], the expected share of the time that its data is there."""
        shares = (1 - OPTIMISM) * self._places
        shares[:, 1:] += OPTIMISM / self._roots.shape[2]
        return shares

    def result_costs(self, beta: float, at_edge: Floats) -> Floats:
        """Return what each result's download would add to those of the users at the edge."""
        alone = beta * self.samples[..., BITS] * self.samples[..., DOWNLINK_S_PER_BIT]
        roots, cell = np.sqrt(alone), self.samples[:, 0, CELL].astype(np.int64)
        own = roots.mean(axis=1) * at_edge
        others = np.bincount(cell, own)[cell] - own
        return marginal_delay(roots, others[:, None]).mean(axis=1)
