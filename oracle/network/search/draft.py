"""A plan while it is being changed, and windows of its rounds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mec_gym import Network, NetworkPlan
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled
from mec_gym.network.model.costs import NUM_CAUSES, charge_round, weighed
from mec_gym.network.model.tables import ACTIVE, Tables
from oracle.network.changes import entry_prices

MAX_WINDOW_CELLS = 1_000_000  # rounds times places times users and programs
MAX_WINDOW_ROUNDS = 1_000


class Draft(NamedTuple):
    """The decisions of W rounds. Those of a whole network have the results as a last round.

    A search keeps the first and last rows of `place` and `held`, so a window's gain is the plan's.
    """

    tables: Tables  # with the tasks of those rounds
    place: Ints  # (W + 1, U) where each user's data is before each round, and after the last
    held: Bools  # (W, S, N)

    @classmethod
    def of(cls, network: Network, place: Ints | None = None) -> "Draft":
        """The places (R, U), all-local by default, with empty caches."""
        rounds, users = network.active.shape
        carried = np.zeros((rounds + 2, users), np.int64)
        if place is not None:
            carried[1:-1] = place
            latest = np.maximum.accumulate(network.active * np.arange(1, rounds + 1)[:, None])
            carried[1:-1] = np.take_along_axis(carried, latest, axis=0)
        held = np.zeros((rounds + 1, network.num_servers, network.num_programs), np.bool_)
        return cls(network.costs, carried, held)

    def plan(self) -> NetworkPlan:
        """A whole network's draft as a plan."""
        return NetworkPlan(self.runs_at()[:-1], self.held[:-1])

    def runs_at(self) -> Ints:
        """(W, U) the places, with 0 for an idle user."""
        return self.place[1:] * (self.tables.tasks[..., ACTIVE] > 0)

    def window(self, start: int, stop: int) -> "Draft":
        """A view of some rounds."""
        tables = self.tables._replace(tasks=self.tables.tasks[start:stop])
        return Draft(tables, self.place[start : stop + 1], self.held[start:stop])

    @property
    def choices(self) -> int:
        """Users times places."""
        return self.place.shape[1] * (1 + self.held.shape[1])

    @property
    def longest_window(self) -> int:
        """The most rounds that one step of a search should take on."""
        rounds, servers, programs = self.held.shape
        cells = self.choices + servers * programs // 16
        return min(max(MAX_WINDOW_CELLS // cells, 4), rounds, MAX_WINDOW_ROUNDS)

    def windows(self) -> Iterator["Draft"]:
        """Views that cover all rounds. Where it takes several, they overlap by half."""
        length = self.longest_window
        for start in range(0, len(self.held) - length + length // 2, length // 2):
            yield self.window(start, start + length)

    def copy(self) -> "Draft":
        """The same decisions, to try something on."""
        return Draft(self.tables, self.place.copy(), self.held.copy())

    def adopt(self, other: "Draft") -> None:
        """Take the decisions of a copy."""
        self.place[:], self.held[:] = other.place, other.held

    def measure(self) -> tuple[float, Floats]:
        """The TEC, which is infinite if an entry is unfounded; and the loads (W, 3, S)."""
        loads = np.zeros((len(self.held), 3, self.held.shape[1]))
        return _measure(self, loads), loads


@compiled
def _measure(draft: Draft, loads: Floats) -> float:
    tables, place, held = draft
    tec, spent = 0.0, np.zeros((place.shape[1], NUM_CAUSES))
    for at in range(len(held)):
        charge_round(tables, at, place[at], place[at + 1], held[at], loads[at], spent)
        for user in range(len(spent)):
            tec += weighed(tables, spent[user])
        for server in range(held.shape[1] if at + 1 < len(held) else 0):
            prices = entry_prices(tables, at, server, place[at + 1])
            for program in range(len(prices)):
                if held[at + 1, server, program] > held[at, server, program]:
                    tec += prices[program]
    return tec
