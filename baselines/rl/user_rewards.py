"""Rewarding each user of a network for its effect on the total. The servers follow a rule."""

from typing import Any, NamedTuple

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints, Singles
from mec_gym.envs.shaping import COLD_START_REWARD, Shaper
from mec_gym.network.envs.shaping import NetworkShaper
from mec_gym.network.envs.state import HELD
from mec_gym.network.model.tables import SWITCHING_COST

# In typical misses. With less, each user waits for another to fill the cache, and none does.
FILLING_BONUS = 1.25


class Before(NamedTuple):
    """What is noted before a round."""

    own: Floats  # (E, U) each user's baseline less its potential
    lone: Floats  # (E, U) its task's cost with nobody else about
    misses: Bools  # (E, U, S) where its task is a miss
    held: Bools  # (E, S, N)


class UserRewards(NetworkShaper):
    """A user's cost, shaped by its own baseline and the potential of its own data.

    It pays twice for the time that it loses to others, since they lose as much to it. Those who
    miss at a server share the cost of its cache's changes, and a bonus for filling free room.
    """

    def before_round(self, observations: Singles, places: Ints) -> Before:
        """For the controller's observations, and the (E, U) places about to be taken."""
        view = self._engine.layout.read(observations)
        taken = places[..., None] == np.arange(view.cost.shape[2])
        return Before(
            self.user_baselines() - self.user_worths(),
            np.vecdot(view.cost, taken) * self._engine.cost_units()[:, None],
            taken[..., 1:] & (view.has_program == 0),
            self._held.copy(),
        )

    def after_round(self, before: Before, info: dict[str, Any], ended: Bools) -> Floats:
        """(E, U) the rewards, from the vector environment's results."""
        paid = info["user_tec"]
        waited = paid - before.lone
        later = self._gamma * self.user_worths() - waited + self._for_caches(before, info)
        # The last round changes no cache, and what exceeds its lone cost holds the results' way.
        rewards = before.own - paid + later * ~ended[:, None]
        return rewards * COLD_START_REWARD / (Shaper._cold_start(self) or 1.0)

    def without_evictions(self, before: Before, ended: Bools) -> tuple[Bools, Singles]:
        """(E, U) whose misses evicted a program; and the observations, had they not."""
        held, now = self._held, self._held.copy()
        evicted = (before.held > now).any(axis=2) & ~ended[:, None]
        held[evicted] = before.held[evicted]
        observations, _ = self._engine.observe()
        held[:] = now
        return np.vecdot(before.misses, evicted[:, None]), observations

    @property
    def _held(self) -> Bools:
        return self._engine.states.caches[:, HELD]

    def _for_caches(self, before: Before, info: dict[str, Any]) -> Floats:
        switching = self._engine.tables.constants[:, [SWITCHING_COST]]
        filled = self._held.sum(axis=2) - before.held.sum(axis=2)
        earned = filled * (FILLING_BONUS * self._typical.miss + switching) - info["server_tec"]
        return np.vecdot(before.misses, (earned / before.misses.sum(axis=1).clip(1))[:, None])
