"""Each user of a network is rewarded for its effect on the total. The servers follow a rule."""

from typing import Any, NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.envs.shaping import COLD_START_REWARD, Shaper
from mec_gym.multiuser.caching import HELD
from mec_gym.network.envs.shaping import NetworkShaper
from mec_gym.network.model.tables import SWITCHING_COST

# The unit is a typical miss. With less, each user waits for another to fill the cache.
FILLING_BONUS = 1.25


class BeforeRound(NamedTuple):
    """These values are recorded before a round, for environment e, user u and server s."""

    own: Floats  # own[e, u] is the user's baseline less its potential.
    alone: Floats  # alone[e, u] is what its task would cost with no other user.
    misses: Bools  # misses[e, u, s] says that its task runs on server s and is a miss.
    held: Bools  # (E, S, N)


class UserRewards(NetworkShaper):
    """A user's reward is minus its cost, shaped by its baseline and the potential of its data.

    It pays twice for the time that it loses to others, since they lose as much to it. Those who
    miss at a server share the cost of its cache's changes, and a bonus for filling free room.
    """

    def before_round(self, observations: Singles, places: Ints) -> BeforeRound:
        """Record a round's start, from the controller's observations and the (E, U) places."""
        view = self._engine.layout.read(observations)
        taken = places[..., None] == np.arange(view.cost.shape[2])
        return BeforeRound(
            self.user_baselines() - self.user_worths(),
            np.vecdot(view.cost, taken) * self._engine.cost_units()[:, None],
            taken[..., 1:] & (view.has_program == 0),
            self._held.copy(),
        )

    def after_round(self, before: BeforeRound, info: dict[str, Any], ended: Bools) -> Floats:
        """Return the (E, U) rewards, given the vector environment's results."""
        paid = info["user_tec"]
        waited = paid - before.alone
        later = self._gamma * self.user_worths() - waited + self._for_caches(before, info)
        # The last round changes no cache, and its `waited` also includes the results' download.
        rewards = before.own - paid + later * ~ended[:, None]
        return rewards * COLD_START_REWARD / (Shaper._cold_start(self) or 1.0)

    def without_evictions(self, before: BeforeRound, ended: Bools) -> tuple[Bools, Singles]:
        """Return which users' misses evicted a program, and the observations had they not."""
        held, now = self._held, self._held.copy()
        evicted = (before.held > now).any(axis=2) & ~ended[:, None]
        held[evicted] = before.held[evicted]
        observations, _ = self._engine.observe()
        held[:] = now
        return np.vecdot(before.misses, evicted[:, None]), observations

    @property
    def _held(self) -> Bools:
        return self._engine.states.caches[:, HELD]

    def _for_caches(self, before: BeforeRound, info: dict[str, Any]) -> Floats:
        switching = self._engine.tables.constants[:, [SWITCHING_COST]]
        filled = self._held.sum(axis=2) - before.held.sum(axis=2)
        earned = filled * (FILLING_BONUS * self._typical.miss + switching) - info["server_tec"]
        return np.vecdot(before.misses, (earned / before.misses.sum(axis=1).clip(1))[:, None])
