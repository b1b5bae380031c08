"""What the policy learns during the episode: each user's next program, and its usual tasks.

The forecast of programs is a mixture of six predictors, weighted by how well they predicted the
recent tasks. The next program is the same one, or what followed it before. Or it is drawn from the
user's own tasks, from everyone's, from everyone's latest, or uniformly. The history keeps a sample
of each user's tasks, and moving averages of its jobs and places.
"""

import numpy as np

from baselines.network.game import RoundGame
from mec_gym.core.arrays import Floats, Ints
from mec_gym.network.model.costs import CPU, DOWNLINK, UPLINK, marginal_delay
from mec_gym.network.model.tables import BITS, CELL, DOWNLINK_S_PER_BIT, NUM_TASK_COLUMNS

# These were chosen on training seeds of the network suite.
DECAYS = np.array([0.99, 0.85])  # A slow and a fast count of all tasks decay by this each round.
OWN_DECAY = 0.98
PRIOR = 0.5  # Each program starts with this count.
REMEMBERED = 600  # The weights are fitted to this many tasks.
FIRST_WEIGHTS = np.array([0.9, 0.3, 0.6, 0.3, 0.3, 0.4])  # These are the weights' prior counts.
MEMORY = 0.93  # The moving averages decay by this in each round.
OPTIMISM = 0.4  # Every user is assumed to be on a server for at least this share of the time.


class RequestForecast:
    """`last[user]` is its last program, and `rate[user]` is its share of rounds with a task."""

    def __init__(self, users: int, programs: int, chain: Floats | None = None) -> None:
        """If the transition matrix `chain` of all users is given, nothing is learned."""
        self._chain = chain
        self.last, self.rate = np.zeros(users, np.int64), np.ones(users)
        self._rounds, self._tasks = 0, np.zeros(users)
        self._followed, self._own = np.zeros((programs, programs)), np.zeros((users, programs))
        self._common = np.zeros((len(DECAYS), programs))
        self._chances = np.zeros((0, len(FIRST_WEIGHTS)))  # [task, predictor] is a likelihood.
        self._weights = FIRST_WEIGHTS / FIRST_WEIGHTS.sum()
        self._refresh()

    def observe(self, users: Ints, programs: Ints) -> None:
        """Add a round's tasks."""
        known = self._tasks[users] > 0
        who, before, now = users[known], self.last[users[known]], programs[known]
        likelihoods = [before == now, self._follows[before, now], *self._draws[:, who, now]]
        self._chances = np.vstack([self._chances, np.column_stack(likelihoods)])[-REMEMBERED:]
        np.add.at(self._followed, (before, now), 1)
        self._own *= OWN_DECAY
        self._own[users, programs] += 1
        self._common *= DECAYS[:, None]
        self._common += np.bincount(programs, minlength=self._own.shape[1])
        self.last[users] = programs
        self._tasks[users] += 1
        self._rounds += 1
        self.rate = self._tasks / self._rounds
        if self._chain is None:
            self._fit_weights()
            self._refresh()

    def forward(self, current: Floats) -> Floats:
        """Turn the probabilities of each user's current program into those of its next one."""
        return self._weights[0] * current + self._weights[1] * current @ self._follows + self._fresh

    def uses(self, rounds: int) -> Floats:
        """Return the probability of a task, by [coming round, user, program]."""
        rate, current = self.rate[:, None], np.eye(len(self._follows))[self.last]
        uses = np.empty((rounds, *current.shape))
        for use in uses:
            use[:] = rate * self.forward(current)
            current = (1 - rate) * current + use
        return uses

    def backward(self, values: Floats) -> Floats:
        """Return the expectation of `values[user, place, next program]`, given the current one."""
        near = self._weights[0] * values + self._weights[1] * values @ self._follows.T
        return near + values @ self._fresh[..., None]

    def likeliest(self) -> tuple[Ints, Floats]:
        """Return the likeliest next program and its probability, by [user, current program]."""
        near = self._weights[0] * np.eye(len(self._follows)) + self._weights[1] * self._follows
        matrix = near + self._fresh[:, None]
        return matrix.argmax(axis=2), matrix.max(axis=2)

    def _fit_weights(self) -> None:
        """Take a few steps of expectation maximization."""
        for _ in range(3):
            counts = self._weights * (1 / (self._chances @ self._weights) @ self._chances)
            counts += FIRST_WEIGHTS
            self._weights = counts / counts.sum()

    def _refresh(self) -> None:
        slow, fast = _shares(self._common + PRIOR)
        uniform = np.full(len(slow), 1 / len(slow))
        self._follows = _shares(self._followed + slow)
        own = _shares(self._own + slow)
        self._draws = np.array(np.broadcast_arrays(own, slow, fast, uniform))
        if self._chain is not None:
            self._follows, self._weights = self._chain, np.eye(len(FIRST_WEIGHTS))[1]
        self._fresh = np.tensordot(self._weights[2:], self._draws, 1)


def _shares(counts: Floats) -> Floats:
    return counts / counts.sum(axis=-1, keepdims=True)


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
