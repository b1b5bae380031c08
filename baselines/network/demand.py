"""Which program each user will need next, learned during the episode."""

import numpy as np

from mec_gym.base.arrays import Floats, Ints

# These were chosen on training seeds of the network suite.
DECAYS = np.array([0.99, 0.85])  # per round, of a steady and a quick count over all users
OWN_DECAY = 0.98
PRIOR = 0.5  # tasks per program
REMEMBERED = 600  # tasks that the weights are fitted to
FIRST_WEIGHTS = np.array([0.9, 0.3, 0.6, 0.3, 0.3, 0.4])  # in tasks


class Demand:
    """A mixture of six guesses, weighted by how well they foretold the recent tasks.

    The next program is the same one; or what followed it before; or one drawn from the user's own
    tasks, from everyone's, from everyone's latest, or evenly.

    Attributes:
        last: (U,) each user's last program.
        rate: (U,) its share of rounds with a task.
    """

    def __init__(self, users: int, programs: int, chain: Floats | None = None) -> None:
        """`chain` (N, N) is every user's transitions, if they are known. Then none is guessed."""
        self._chain = chain
        self.last, self.rate = np.zeros(users, np.int64), np.ones(users)
        self._rounds, self._tasks = 0, np.zeros(users)
        self._followed, self._own = np.zeros((programs, programs)), np.zeros((users, programs))
        self._common = np.zeros((len(DECAYS), programs))
        self._chances = np.zeros((0, len(FIRST_WEIGHTS)))  # that each guess gave each task
        self._weights = FIRST_WEIGHTS / FIRST_WEIGHTS.sum()
        self._refresh()

    def observe(self, users: Ints, programs: Ints) -> None:
        """Add a round's tasks."""
        known = self._tasks[users] > 0
        who, before, now = users[known], self.last[users[known]], programs[known]
        guesses = [before == now, self._follows[before, now], *self._draws[:, who, now]]
        self._chances = np.vstack([self._chances, np.column_stack(guesses)])[-REMEMBERED:]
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

    def forward(self, chance: Floats) -> Floats:
        """(U, N) the chances of each user's next program, from those of this one."""
        return self._weights[0] * chance + self._weights[1] * chance @ self._follows + self._fresh

    def uses(self, rounds: int) -> Floats:
        """(rounds, U, N) the chance that each user needs each program in each coming round."""
        rate, chance = self.rate[:, None], np.eye(len(self._follows))[self.last]
        uses = np.empty((rounds, *chance.shape))
        for use in uses:
            use[:] = rate * self.forward(chance)
            chance = (1 - rate) * chance + use
        return uses

    def backward(self, values: Floats) -> Floats:
        """(U, P, N) by this program, the expectation of values by the next."""
        near = self._weights[0] * values + self._weights[1] * values @ self._follows.T
        return near + values @ self._fresh[..., None]

    def likeliest(self) -> tuple[Ints, Floats]:
        """(U, N) by this program, the likeliest next one and its chance."""
        near = self._weights[0] * np.eye(len(self._follows)) + self._weights[1] * self._follows
        chances = near + self._fresh[:, None]
        return chances.argmax(axis=2), chances.max(axis=2)

    def _fit_weights(self) -> None:
        """A few steps of expectation maximization."""
        for _ in range(3):
            credit = self._weights * (1 / (self._chances @ self._weights) @ self._chances)
            credit += FIRST_WEIGHTS
            self._weights = credit / credit.sum()

    def _refresh(self) -> None:
        steady, quick = _shares(self._common + PRIOR)
        even = np.full(len(steady), 1 / len(steady))
        self._follows = _shares(self._followed + steady)
        self._draws = np.array(
            np.broadcast_arrays(_shares(self._own + steady), steady, quick, even)
        )
        if self._chain is not None:
            self._follows, self._weights = self._chain, np.eye(len(FIRST_WEIGHTS))[1]
        self._fresh = np.tensordot(self._weights[2:], self._draws, 1)


def _shares(counts: Floats) -> Floats:
    return counts / counts.sum(axis=-1, keepdims=True)
