"""The exact optimum is a shortest path over (every user's place, every server's cache).

Going back from the last round, `values[places, caches]` is the least cost still to come. A round
is taken apart into steps that each have few choices: who downloads, whose data crosses a wire, who
uploads, and each program's entry or exit. So U users on S servers take (1 + 2 S) ** U moves per
cache, in place of (1 + S) ** (2 U), and no step compares a cache with every other.
"""

import numpy as np

from mec_gym import Network, NetworkPlan
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.network.model.costs import entry_costs
from mec_gym.network.model.tables import PROGRAM, Tables
from oracle.core.clock import Deadline
from oracle.core.methods import PastLimit
from oracle.core.solution import Solution, scored
from oracle.network import moves
from oracle.network.state_space import (
    MAX_STATES,
    MAX_VALUES,
    MAX_WORK,
    WORK_PER_SECOND,
    NetworkStates,
    state_space,
)

_TIE = 1e-13  # Costs that differ by less than this share count as equal.


def solve_dp(network: Network, deadline: Deadline, most_s: float) -> Solution | None:
    """Return the optimum, or None if time runs out first. This is `Methods.exact`."""
    space = state_space(network, most_s * WORK_PER_SECOND)
    if space is None:
        raise PastLimit(
            f"{network.num_users} users on {network.num_servers} servers with these caches are too "
            f"many for the exact program, whose limits are {MAX_STATES:,} states, {MAX_VALUES:,} "
            f"states times rounds and {MAX_WORK:,} steps. Method 'auto' gives a plan and a bound"
        )
    recursion = Recursion(network.costs, space, network.num_rounds)
    values = [recursion.final_values()]
    for at in reversed(range(network.num_rounds)):
        if deadline.passed:
            return None
        values.append(recursion.before_round(at, recursion.before_changes(at, values[-1])))
    values.reverse()
    statistics = {"states": space.num_places * space.num_caches}
    return scored(network, recursion.best_plan(values), values[0][0, 0], "dp", statistics)


class Recursion:
    """Each step turns a table of values[places, caches] into the table of an earlier moment."""

    def __init__(self, tables: Tables, space: NetworkStates, rounds: int) -> None:
        self.tables, self.space, self.rounds = tables, space, rounds
        shape = (1 + len(tables.servers),) * tables.tasks.shape[1]
        self.places = np.column_stack(np.unravel_index(np.arange(space.num_places), shape))

    def final_values(self) -> Floats:
        """Return the cost of bringing the results to the phones."""
        on_phones = np.full((self.space.num_places, 1), np.inf)
        on_phones[0] = 0.0
        values = moves.download(self.tables, self.rounds, on_phones)
        return np.repeat(values, self.space.num_caches, axis=1)

    def before_changes(self, at: int, values: Floats) -> Floats:
        """Go back from the start of round at + 1 to the end of the tasks of round `at`."""
        if at == self.rounds - 1:
            return values
        values, inner = values.copy(), self.space.num_caches
        for server, caches in enumerate(self.space.caches):
            inner //= len(caches.held)
            by_cache = values.reshape(len(values), -1, len(caches.held), inner)
            moves.change_cache(self.tables, at, server, self.places, caches.arcs, by_cache)
        return values

    def before_round(self, at: int, values: Floats) -> Floats:
        """Go back from the end of the round's tasks to the start of the round."""
        values = moves.upload(self.tables, at, self.places, self._hits(at), values)
        moves.cross_wires(self.tables, at, values)
        return moves.download(self.tables, at, values)

    def best_plan(self, values: list[Floats]) -> NetworkPlan:
        """Follow the values from the start."""
        place, column, places, caches = self.places[0], 0, [], []
        for at in range(self.rounds):
            caches.append(held := self.space.held(column))
            place, column = self.decide(at, place, held, column, values[at + 1])
            places.append(place)
        return NetworkPlan(np.array(places), np.array(caches))

    def decide(
        self, at: int, source: Ints, held: Bools, column: int, after: Floats
    ) -> tuple[Ints, int]:
        """Return the best places and next column, given the values `after` the round.

        Each choice is costed as the evaluator does. `column` is that of the `held` caches.
        """
        costs = moves.round_costs(self.tables, at, source, self.places, held)
        row = int((costs + self.before_changes(at, after)[:, column]).argmin())
        return self.places[row], self._next_caches(at, self.places[row], held, after[row])

    def _hits(self, at: int) -> Bools:
        """Say, by [user, server, column], whether the user's task would be a hit."""
        program = self.tables.tasks[at, :, PROGRAM].astype(np.int64)
        hits = []
        for server, caches in enumerate(self.space.caches):
            present = caches.held[:, program] | self.tables.installed[server, program]
            hits.append(self.space.spread(server, present.T))
        return np.ascontiguousarray(np.stack(hits, axis=1))

    def _next_caches(self, at: int, place: Ints, held: Bools, values: Floats) -> int:
        """Choose the best column. Ties go to the fewest entries, and then to the fewest exits."""
        total, changes = values.copy(), np.zeros(len(values))
        for server, caches in enumerate(self.space.caches):
            costs = entry_costs(self.tables, at, server, place)
            entering, leaving = caches.held > held[server], caches.held < held[server]
            total += self.space.spread(server, np.where(entering, costs, 0.0).sum(axis=1))
            counts = entering.sum(axis=1) * (1 + held.size) + leaving.sum(axis=1)
            changes += self.space.spread(server, counts)
        is_best = total <= total.min() + _TIE * abs(total.min())
        return int(np.where(is_best, changes, np.inf).argmin())
