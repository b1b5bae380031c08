"""Simple online policies. Each chooses the options of all users, and the servers follow a rule."""

from typing import Any

import numpy as np

from baselines.agent import Named, NotApplicable
from baselines.slotted.stocks import within_stocks
from mec_gym import SlottedLayout
from mec_gym.core.arrays import Bools, Ints, Singles
from oracle.slotted.option_search import cheapest_alone, equilibrium


class SlottedPolicy(Named):
    """It reads no later slot. Unless `needs_queues` is None, it serves one kind of model alone."""

    models, reads_ahead = ("slotted",), 0
    needs_queues: bool | None = None

    def reset(self, layout: SlottedLayout, rng: Any = None) -> None:
        """Begin an episode."""
        if self.needs_queues and not layout.stages:
            raise NotApplicable("it is for models with queues")
        if self.needs_queues is False and layout.stages:
            raise NotApplicable("it is for models without queues; try marginal-cost")
        super().reset(layout, rng)


class OptionRule(SlottedPolicy):
    """A subclass chooses among the options that the mask offers to each user."""

    def __init__(self, caching: str = "lru") -> None:
        self.caching = caching

    def act(self, observation: Singles, action_mask: Bools) -> Ints:
        """Choose each user's option."""
        offered = action_mask.reshape(self._layout.shapes["cost"])
        if self._layout.stocks:
            return within_stocks(self._layout._present(), offered, self._choose).clip(0)
        return self._choose(offered).clip(0)

    def _choose(self, offered: Bools) -> Ints:
        raise NotImplementedError


class FirstOption(OptionRule):
    """Take the first option that is available. If nothing is cached, that is all-local."""

    def _choose(self, offered: Bools) -> Ints:
        return offered.argmax(axis=1)


class RandomOption(OptionRule):
    """Take any available option with equal probability."""

    def _choose(self, offered: Bools) -> Ints:
        return (offered * (1 + self._rng.random(offered.shape))).argmax(axis=1)


class Cheapest(OptionRule):
    """Take the option that would cost least if no other user had a task."""

    def _choose(self, offered: Bools) -> Ints:
        return cheapest_alone(self._layout._present(), 0, offered)


class CacheFirst(OptionRule):
    """Use a cache on every hit, as papers' caching baselines do. Otherwise take the cheapest."""

    def _choose(self, offered: Bools) -> Ints:
        now = self._layout._present()
        hits = offered & (now.needs[0] >= 0)
        return cheapest_alone(now, 0, np.where(hits.any(axis=1, keepdims=True), hits, offered))


class OneOption(Cheapest):
    """Take one option wherever it is available, and otherwise the cheapest."""

    def __init__(self, option: int, caching: str) -> None:
        super().__init__(caching)
        self._option = option

    def _choose(self, offered: Bools) -> Ints:
        return np.where(offered[:, self._option], self._option, super()._choose(offered))


class SelfishUsers(OptionRule):
    """In best response, users take turns to move to their cheapest option, given the others'."""

    needs_queues = False

    def _choose(self, offered: Bools) -> Ints:
        now = self._layout._present()
        return equilibrium(now, 0, offered & now.active[0, :, None])
