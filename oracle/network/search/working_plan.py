"""The search changes a plan in place, one window of rounds at a time.

It keeps a window's first and last places and caches, so the window's gain is the whole plan's gain.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mec_gym import Network, NetworkPlan
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled
from mec_gym.network.model.costs import NUM_CAUSES, charge_round, entry_costs, weighed
from mec_gym.network.model.tables import ACTIVE, Tables

MAX_WINDOW_CELLS = 1_000_000  # This limits rounds * (users * places + servers * programs / 16).
MAX_WINDOW_ROUNDS = 1_000


class WorkingPlan(NamedTuple):
    """These are the decisions of some rounds. A whole plan has the results as a last round."""

    tables: Tables  # It has the tasks of those rounds alone.
    place: Ints  # [round, user] is where the data is before the round. One more row follows.
    held: Bools  # [round, server, program] says whether it is cached before the round.

    @classmethod
    def of(cls, network: Network, place: Ints | None = None) -> "WorkingPlan":
        """Start from empty caches and `place[round, user]`, which is all-local by default."""
        rounds, users = network.active.shape
        carried = np.zeros((rounds + 2, users), np.int64)
        if place is not None:
            carried[1:-1] = place
            latest = np.maximum.accumulate(network.active * np.arange(1, rounds + 1)[:, None])
            carried[1:-1] = np.take_along_axis(carried, latest, axis=0)
        held = np.zeros((rounds + 1, network.num_servers, network.num_programs), np.bool_)
        return cls(network.costs, carried, held)

    def finished(self) -> NetworkPlan:
        """Return the `NetworkPlan` of a whole plan."""
        return NetworkPlan(self.runs_at()[:-1], self.held[:-1])

    def runs_at(self) -> Ints:
        """Return where each task runs, by [round, user]. An idle user has 0."""
        return self.place[1:] * (self.tables.tasks[..., ACTIVE] > 0)

    def window(self, start: int, stop: int) -> "WorkingPlan":
        """Return a view of some rounds."""
        tables = self.tables._replace(tasks=self.tables.tasks[start:stop])
        return WorkingPlan(tables, self.place[start : stop + 1], self.held[start:stop])

    @property
    def choices(self) -> int:
        """Return users times places."""
        return self.place.shape[1] * (1 + self.held.shape[1])

    @property
    def longest_window(self) -> int:
        """Return the most rounds that one step of a search should change."""
        rounds, servers, programs = self.held.shape
        cells = self.choices + servers * programs // 16
        return min(max(MAX_WINDOW_CELLS // cells, 4), rounds, MAX_WINDOW_ROUNDS)

    def windows(self) -> Iterator["WorkingPlan"]:
        """Yield views that cover all rounds and overlap by half."""
        length = self.longest_window
        for start in range(0, len(self.held) - length + length // 2, length // 2):
            yield self.window(start, start + length)

    def copy(self) -> "WorkingPlan":
        """Copy the decisions, to try a change on them."""
        return WorkingPlan(self.tables, self.place.copy(), self.held.copy())

    def adopt(self, other: "WorkingPlan") -> None:
        """Take the decisions of a copy."""
        self.place[:], self.held[:] = other.place, other.held

    def measure(self) -> tuple[float, Floats]:
        """Return the TEC and each round's loads. An entry that is not allowed costs infinity."""
        loads = np.zeros((len(self.held), 3, self.held.shape[1]))
        return _measure(self, loads), loads


@compiled
def _measure(plan: WorkingPlan, loads: Floats) -> float:
    tables, place, held = plan
    tec, spent = 0.0, np.zeros((place.shape[1], NUM_CAUSES))
    for at in range(len(held)):
        charge_round(tables, at, place[at], place[at + 1], held[at], loads[at], spent)
        for user in range(len(spent)):
            tec += weighed(tables, spent[user])
        for server in range(held.shape[1] if at + 1 < len(held) else 0):
            costs = entry_costs(tables, at, server, place[at + 1])
            for program in range(len(costs)):
                if held[at + 1, server, program] > held[at, server, program]:
                    tec += costs[program]
    return tec
