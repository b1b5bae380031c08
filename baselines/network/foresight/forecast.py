"""The policy learns during the episode which program each user will need next.

The forecast is a mixture of six predictors, weighted by how well they predicted the recent tasks.
The next program is the same one, or what followed it before. Or it is drawn from the user's own
tasks, from everyone's, from everyone's latest, or uniformly.
"""

import numpy as np

from mec_gym.core.arrays import Floats, Ints

# These were chosen on training seeds of the network suite.
DECAYS = np.array([0.99, 0.85])  # A slow and a fast count of all tasks decay by this each round.
OWN_DECAY = 0.98
PRIOR = 0.5  # Each program starts with this count.
REMEMBERED = 600  # The weights are fitted to this many tasks.
FIRST_WEIGHTS = np.array([0.9, 0.3, 0.6, 0.3, 0.3, 0.4])  # These are the weights' prior counts.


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
