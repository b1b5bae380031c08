"""The exact optimum, as a shortest path over (every user's place, every server's cache).

Going back from the last round, `values[places, caches]` is the least cost still to come. A round
is taken apart into steps that each have few choices: who downloads, whose data crosses a wire, who
uploads, and each program's entry or exit. So U users on S servers take (1 + 2 S) ** U moves per
cache, in place of (1 + S) ** (2 U), and no step compares a cache with every other.
"""

import numpy as np

from mec_gym import InputError, Network, NetworkPlan
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.network.model.tables import PROGRAM
from oracle.clock import Deadline
from oracle.network import changes, moves
from oracle.network.states import MAX_STATES, MAX_VALUES, MAX_WORK, StateSpace, state_space
from oracle.solution import Solution, scored

_TIE = 1e-13  # of the cost to come


def solve_exactly(
    network: Network, deadline: Deadline, space: StateSpace | None = None
) -> Solution | None:
    """The proven optimum; None if time runs out.

    Raises:
        InputError: At once, if the network is past the limits.
    """
    space = space or state_space(network)
    if space is None:
        raise InputError(
            f"{network.num_users} users on {network.num_servers} servers with these caches are too "
            f"many for the exact program, whose limits are {MAX_STATES:,} states, {MAX_VALUES:,} "
            f"states times rounds and {MAX_WORK:,} steps. Method 'auto' gives a plan and a bound"
        )
    program = _Program(network, space)
    values = [program.final_values()]
    for at in reversed(range(network.num_rounds)):
        if deadline.passed:
            return None
        values.append(program.before_round(at, program.before_changes(at, values[-1])))
    values.reverse()
    statistics = {"states": space.num_places * space.num_caches}
    return scored(network, program.best_plan(values), values[0][0, 0], "dp", statistics)


class _Program:
    """The steps, for one network. Tables of values are (rows of places, columns of caches)."""

    def __init__(self, network: Network, space: StateSpace) -> None:
        self.tables, self.space, self.rounds = network.costs, space, network.num_rounds
        shape = (1 + network.num_servers,) * network.num_users
        self.places = np.column_stack(np.unravel_index(np.arange(space.num_places), shape))

    def final_values(self) -> Floats:
        """What the results' way to the phones costs."""
        at_home = np.full((self.space.num_places, 1), np.inf)
        at_home[0] = 0.0
        values = moves.download(self.tables, self.rounds, at_home)
        return np.repeat(values, self.space.num_caches, axis=1)

    def before_changes(self, at: int, values: Floats) -> Floats:
        """From the values before round at + 1, those just after the tasks of round `at`."""
        if at == self.rounds - 1:
            return values
        values, inner = values.copy(), self.space.num_caches
        for server, caches in enumerate(self.space.caches):
            inner //= len(caches.held)
            by_cache = values.reshape(len(values), -1, len(caches.held), inner)
            changes.change_cache(self.tables, at, server, self.places, caches.links, by_cache)
        return values

    def before_round(self, at: int, values: Floats) -> Floats:
        """From the values just after the round's tasks, those before them."""
        values = moves.upload(self.tables, at, self.places, self._hits(at), values)
        moves.cross_wires(self.tables, at, values)
        return moves.download(self.tables, at, values)

    def best_plan(self, values: list[Floats]) -> NetworkPlan:
        """Follow the values from the start, costing each choice as the evaluator does."""
        row = column = 0
        places, caches = [], []
        for at in range(self.rounds):
            held = self.space.held(column)
            costs = moves.round_costs(self.tables, at, self.places[row], self.places, held)
            row = int((costs + self.before_changes(at, values[at + 1])[:, column]).argmin())
            places.append(self.places[row])
            caches.append(held)
            column = self._next_caches(at, places[-1], held, values[at + 1][row])
        return NetworkPlan(np.array(places), np.array(caches))

    def _hits(self, at: int) -> Bools:
        """(U, S, columns) whether each user's task would be a hit on each server."""
        program = self.tables.tasks[at, :, PROGRAM].astype(np.int64)
        hits = [
            self.space.spread(
                server, (caches.held[:, program] | self.tables.installed[server, program]).T
            )
            for server, caches in enumerate(self.space.caches)
        ]
        return np.ascontiguousarray(np.stack(hits, axis=1))

    def _next_caches(self, at: int, place: Ints, held: Bools, values: Floats) -> int:
        """The best column. Of equals it takes the fewest entries, and then the fewest exits."""
        total, disturbance = values.copy(), np.zeros(len(values))
        for server, caches in enumerate(self.space.caches):
            prices = changes.entry_prices(self.tables, at, server, place)
            entering, leaving = caches.held > held[server], caches.held < held[server]
            total += self.space.spread(server, np.where(entering, prices, 0.0).sum(axis=1))
            counts = entering.sum(axis=1) * (1 + held.size) + leaving.sum(axis=1)
            disturbance += self.space.spread(server, counts)
        return int(np.where(total <= total.min() * (1 + _TIE), disturbance, np.inf).argmin())
