"""What a controller remembers of each user's recent rounds."""

import numpy as np

from baselines.network.rounds import Game
from mec_gym.base.arrays import Floats, Ints
from mec_gym.network.model.costs import CPU, DOWNLINK, UPLINK
from mec_gym.network.model.tables import BITS, CELL, DOWNLINK_S_PER_BIT, NUM_TASK_COLUMNS

# These were chosen on training seeds of the network suite.
MEMORY = 0.93  # per round
HOPE = 0.4  # the share of time that every user is taken to be at the edge, whatever it has done


class Experience:
    """A sample of each user's tasks, and moving means of its jobs and of where its data is.

    Attributes:
        samples: (U, K, 11) its last K tasks, as if they were in its present cell.
    """

    def __init__(self, users: int, servers: int, count: int, rng: np.random.Generator) -> None:
        self.samples = np.zeros((users, count, NUM_TASK_COLUMNS))
        self._rng, self._seen = rng, np.zeros(users, np.int64)
        self._roots, self._places = np.zeros((users, 3, servers)), np.zeros((users, 1 + servers))

    @property
    def is_empty(self) -> bool:
        """Whether no task has come yet."""
        return not self._seen.any()

    def add_tasks(self, users: Ints, tasks: Floats) -> None:
        """Until a user has enough tasks of its own, those of its first round stand in."""
        count = self.samples.shape[1]
        for user, task in zip(users, tasks, strict=True):
            if not self._seen[user]:
                self.samples[user] = tasks[self._rng.integers(len(users), size=count)]
                self._places[user, [0, 1 + int(task[CELL])]] = 0.5
        self.samples[users, self._seen[users] % count] = tasks
        self.samples[users, :, CELL] = tasks[:, [CELL]]
        self._seen[users] += 1

    def add_choices(self, game: Game, places: Ints) -> None:
        """Note where the round's tasks ran."""
        users = np.arange(len(places))
        roots, now = game.roots[users, places], np.zeros_like(self._roots)
        now[users, UPLINK, game.cell], now[users, DOWNLINK, game.cell] = roots[:, :CPU].T
        now[users, CPU, places - 1] = roots[:, CPU]
        self._roots += (1 - MEMORY) * (now - self._roots)
        there = np.eye(game.cost.shape[1])[places]
        self._places += (1 - MEMORY) * (there - self._places) * game.active[:, None]

    def others(self) -> Floats:
        """(U, 3, S) the sums of roots that each user can expect to meet."""
        return self._roots.sum(axis=0) - self._roots

    def whereabouts(self) -> Floats:
        """(U, 1 + S) the share of time that each user's data can be expected at each place."""
        shares = (1 - HOPE) * self._places
        shares[:, 1:] += HOPE / self._roots.shape[2]
        return shares

    def results(self, beta: float, at_edge: Floats) -> Floats:
        """(U,) the TEC of downloading a result together with those of its cell at the edge."""
        alone = beta * self.samples[..., BITS] * self.samples[..., DOWNLINK_S_PER_BIT]
        roots, cell = np.sqrt(alone).mean(axis=1), self.samples[:, 0, CELL].astype(np.int64)
        met = roots * at_edge
        return alone.mean(axis=1) + 2 * roots * (np.bincount(cell, met)[cell] - met)
