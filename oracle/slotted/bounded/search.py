"""The best plan so far, and the moves that try to improve it."""

from collections.abc import Sequence

import numpy as np

from mec_gym import SlottedInstance, SlottedPlan
from mec_gym.core.arrays import Bools
from mec_gym.slotted.model.plan import all_local
from oracle.core.clock import Deadline
from oracle.slotted import held_by_slot, period_lengths, period_of_slots
from oracle.slotted.bounded.relaxation import Relaxed
from oracle.slotted.cache_search import better_caches, rounded_caches
from oracle.slotted.option_search import good_options, marginal_costs
from oracle.slotted.stocks.prices import Stocks, with_prices

MAX_ROUNDS, _WORTHWHILE = 4, 1e-4


class Search:
    """A feasible plan that only ever gets cheaper.

    Attributes:
        option: (T, U) its options.
        held: (P, S * N) its caches.
        price: (T, Z) what spending is taken to cost, when caches are chosen.
    """

    def __init__(self, instance: SlottedInstance, offered: Bools, deadline: Deadline) -> None:
        self._instance, self._offered, self._deadline = instance, offered, deadline
        self._period, self.stocks = period_of_slots(instance), Stocks(instance)
        self.price = np.zeros(instance.costs.income.shape)
        self._entry, holding = instance.costs.cache_costs.reshape(2, -1)
        self._holding = period_lengths(self._period)[:, None] * holding
        self.held = np.zeros(self._holding.shape, np.bool_)
        self.option = all_local(instance).option.copy()
        by_slot = [instance._score(slot, row[None])[0] for slot, row in enumerate(self.option)]
        self._slot_tec = np.array(by_slot)

    @property
    def plan(self) -> SlottedPlan:
        """The plan."""
        return SlottedPlan(self.option, held_by_slot(self._instance, self.held))

    @property
    def tec(self) -> float:
        """Its cost."""
        return float(self._slot_tec.sum() + self._cache_tec(self.held))

    def try_caches(self, held: Bools, everywhere: bool = False) -> None:
        """Find options for the slots whose caches differ, and keep the plan if it is cheaper."""
        instance, option, slot_tec = self._instance, self.option.copy(), self._slot_tec.copy()
        differs = np.append((held != self.held).any(axis=1), False)[self._period] | everywhere
        cached = np.pad(held, (0, 1))  # The index -1 is for slot 0, and for no need of a cache.
        cached[:, -1] = True
        for slot in np.flatnonzero(differs).tolist():
            if self._deadline.passed:
                return
            offered = self._offered[slot] & cached[self._period[slot], instance.needs[slot]]
            option[slot] = good_options(instance, slot, offered, option[slot])
            slot_tec[slot] = instance._score(slot, option[slot, None])[0]
        if slot_tec.sum() + self._cache_tec(held) < self.tec:
            self.option, self.held, self._slot_tec = option, held, slot_tec

    def respond(self, servers: Sequence[int]) -> None:
        """Choose these servers' caches anew, at the marginal costs of the present plan."""
        if self._deadline.passed or not self.held.size:
            return
        rows = zip(self._offered, self.option, strict=True)
        priced = self._instance
        if priced.has_stocks:
            priced = with_prices(priced, self.stocks.surcharge(self.price), np.inf)
        cost = [marginal_costs(priced, slot, *row) for slot, row in enumerate(rows)]
        self.try_caches(better_caches(self._instance, np.array(cost), self.held, servers))

    def settle(self) -> None:
        """Let each server respond in turn, until that no longer lowers the cost."""
        items = self._instance.needs[self._offered]
        for _ in range(MAX_ROUNDS):
            before = self.tec
            for server in np.unique(items[items >= 0] // self._instance.num_programs):
                self.respond([server])
            if self.tec > before - _WORTHWHILE * abs(before):
                return

    def round_off(self, relaxed: Relaxed, rng: np.random.Generator | None = None) -> None:
        """Round the relaxation's caches, and improve them at the costs that its tangents give."""
        if self._deadline.passed or not self.held.size:
            return
        instance = self._instance
        shares = relaxed.held * (1 if rng is None else rng.uniform(0.3, 1, relaxed.held.shape[1]))
        cost = relaxed.option_costs(instance, self._offered) + self.stocks.surcharge(self.price)
        self.try_caches(better_caches(instance, cost, rounded_caches(instance, shares)))

    def _cache_tec(self, held: Bools) -> float:
        entering = np.diff(held.astype(np.int8), axis=0, prepend=0) > 0
        return float((held * self._holding + entering * self._entry).sum())
