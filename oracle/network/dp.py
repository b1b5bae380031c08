"""The exact optimum is a shortest path over (every user's place, every server's cache).

Going back from the last round, `values[places, caches]` is the least cost still to come. A round
is taken apart into steps that each have few choices: who downloads, whose data crosses a wire, who
uploads, and each program's entry or exit. So U users on S servers take (1 + 2 S) ** U moves per
cache, in place of (1 + S) ** (2 U), and no step compares a cache with every other.

In the order of time, some users download, then data crosses wires between servers, then some users
upload and all tasks run, and then the caches change. This also allows a download followed by an
upload, which never beats the wire. Roots here are of beta * seconds, so their squares are TEC.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym import Network, NetworkPlan
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, inlined
from mec_gym.network.model import costs
from mec_gym.network.model.costs import entry_costs
from mec_gym.network.model.tables import ACTIVE, BETA, BITS, CELL, CPU_HZ, CYCLES, PROGRAM, Tables
from oracle.core.clock import Deadline
from oracle.core.methods import PastLimit
from oracle.core.solution import Solution, scored
from oracle.network.state_space import LIMITS, WORK_PER_SECOND, NetworkStates, state_space

_TIE = 1e-13  # Costs that differ by less than this share count as equal.


def solve_dp(network: Network, deadline: Deadline, most_s: float) -> Solution | None:
    """Return the optimum, or None if time runs out first. This is `Methods.exact`."""
    space = state_space(network, most_s * WORK_PER_SECOND)
    if space is None:
        raise PastLimit(
            f"{network.num_users} users on {network.num_servers} servers with these caches are too "
            f"many for the exact program, whose limits are {LIMITS}. "
            "Method 'auto' gives a plan and a bound"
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
        values = download(self.tables, self.rounds, on_phones)
        return np.repeat(values, self.space.num_caches, axis=1)

    def before_changes(self, at: int, values: Floats) -> Floats:
        """Go back from the start of round at + 1 to the end of the tasks of round `at`."""
        if at == self.rounds - 1:
            return values
        values, inner = values.copy(), self.space.num_caches
        for server, caches in enumerate(self.space.caches):
            inner //= len(caches.held)
            by_cache = values.reshape(len(values), -1, len(caches.held), inner)
            change_cache(self.tables, at, server, self.places, caches.arcs, by_cache)
        return values

    def before_round(self, at: int, values: Floats) -> Floats:
        """Go back from the end of the round's tasks to the start of the round."""
        values = upload(self.tables, at, self.places, self._hits(at), values)
        cross_wires(self.tables, at, values)
        return download(self.tables, at, values)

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
        costs = round_costs(self.tables, at, source, self.places, held)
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


class _Moves(NamedTuple):
    """These are the moves of one step. The first 1 + S leave a user's data where it is."""

    number: Ints  # [user] is the number of moves that the user may choose from.
    ends: Ints  # [move] is the place before the step and the place after it.
    cost: Floats  # [user, move, column] is the TEC without the time of any job.
    root: Floats  # [user, move, column] is the root of the job on the uplink or downlink.


@compiled
def download(tables: Tables, at: int, values: Floats) -> Floats:
    """Let any active user whose data is on a server download it."""
    moves, beta = _new_moves(tables, at, values.shape[1], 0), tables.constants[BETA]
    servers = len(tables.servers)
    for user, task in enumerate(tables.tasks[at]):
        for server in range(servers):
            alone = costs.lone_costs(tables, task, 1 + server, 0, False)
            moves.cost[user, 1 + servers + server] = beta * alone.wire
            moves.root[user, 1 + servers + server] = costs.job_roots(alone, beta)[costs.DOWNLINK]
    return _best_moves(tables.tasks[at], moves, values)


@compiled
def cross_wires(tables: Tables, at: int, values: Floats) -> None:
    """Let any active user's data go from one server to another. The values change in place."""
    places, stride, beta = 1 + len(tables.servers), len(values), tables.constants[BETA]
    for task in tables.tasks[at]:
        stride //= places
        for row in range(len(values) if task[ACTIVE] and places > 2 else 0):
            source = row // stride % places
            for target in range(1, places if source else 0):
                cost = beta * task[BITS] * costs.wire_s_per_bit(tables, source, target)
                here, there = values[row], values[row + (target - source) * stride]
                for column in range(len(here)):
                    here[column] = min(here[column], there[column] + cost)


@compiled
def upload(tables: Tables, at: int, places: Ints, hits: Bools, values: Floats) -> Floats:
    """Run every task where its data is, or after uploading that data to a server."""
    moves, beta = _new_moves(tables, at, values.shape[1], 1), tables.constants[BETA]
    for user, task in enumerate(tables.tasks[at]):
        for move in range(len(moves.ends) if task[ACTIVE] else 0):
            source, place = moves.ends[move]
            on_miss = costs.lone_costs(tables, task, source, place, False)
            on_hit = costs.lone_costs(tables, task, source, place, True)
            tec = costs.uncontended_tec(beta, on_miss), costs.uncontended_tec(beta, on_hit)
            roots = costs.job_roots(on_miss, beta), costs.job_roots(on_hit, beta)
            for column, hit in enumerate(hits[user, max(place - 1, 0)]):
                moves.cost[user, move, column] = tec[1] if hit else tec[0]
                moves.root[user, move, column] = (roots[1] if hit else roots[0])[costs.UPLINK]
    return _best_moves(tables.tasks[at], moves, _with_cpus(tables, at, places, values))


@compiled
def change_cache(
    tables: Tables, at: int, server: int, places: Ints, arcs: Ints, values: Floats
) -> None:
    """Let the server drop programs and then add some. The values change in place.

    Their axes are [places, earlier servers' caches, its cache, later servers' caches].
    """
    for row in range(len(values)):
        drop_and_add(costs.entry_costs(tables, at, server, places[row]), arcs, values[row])


@inlined
def drop_and_add(entry_costs: Floats, arcs: Ints, values: Floats) -> None:
    """Each program's entry has a cost of its own, so one pass over the arcs finds the best set."""
    for own in values:
        for arc in range(len(arcs)):
            cost, smaller, larger = entry_costs[arcs[arc, 0]], arcs[arc, 1], arcs[arc, 2]
            if cost < np.inf:
                for inner in range(own.shape[1]):
                    own[smaller, inner] = min(own[smaller, inner], own[larger, inner] + cost)
        for arc in range(len(arcs)):
            smaller, larger = arcs[arc, 1], arcs[arc, 2]
            for inner in range(own.shape[1]):
                own[larger, inner] = min(own[larger, inner], own[smaller, inner])


@compiled
def round_costs(tables: Tables, at: int, source: Ints, places: Ints, held: Bools) -> Floats:
    """Return the round's TEC for each row of places. It is infinite if an idle user moves."""
    tec = np.zeros(len(places))
    spent, loads = np.zeros((len(source), costs.NUM_CAUSES)), np.zeros((3, len(held)))
    for row, place in enumerate(places):
        costs.charge_round(tables, at, source, place, held, loads, spent)
        for user in range(len(source)):
            allowed = tables.tasks[at, user, ACTIVE] > 0 or place[user] == source[user]
            tec[row] += costs.weighed(tables, spent[user]) if allowed else np.inf
    return tec


@compiled
def _new_moves(tables: Tables, at: int, columns: int, server_end: int) -> _Moves:
    """List moves of no cost. The server is end 0 of a download, and end 1 of an upload."""
    servers, tasks = len(tables.servers), tables.tasks[at]
    count, ends = np.empty(len(tasks), np.int64), np.zeros((1 + 2 * servers, 2), np.int64)
    for user in range(len(tasks)):
        count[user] = 1 + servers * (2 if tasks[user, ACTIVE] else 1)
    for place in range(1, 1 + servers):
        ends[place, 0] = ends[place, 1] = ends[servers + place, server_end] = place
    shape = (len(tasks), len(ends), columns)
    return _Moves(count, ends, np.zeros(shape), np.zeros(shape))


@compiled
def _with_cpus(tables: Tables, at: int, places: Ints, values: Floats) -> Floats:
    """Add the TEC of the jobs on the servers' CPUs, which depends on the places alone."""
    total, roots = np.empty_like(values), np.zeros(1 + len(tables.servers))
    for row, place in enumerate(places):
        roots[:] = 0.0
        for user, task in enumerate(tables.tasks[at]):
            roots[place[user]] += math.sqrt(task[CYCLES])
        seconds = 0.0
        for server in range(len(tables.servers)):
            seconds += roots[1 + server] ** 2 / tables.servers[server, CPU_HZ]
        for column in range(values.shape[1]):
            total[row, column] = values[row, column] + tables.constants[BETA] * seconds
    return total


@compiled
def _best_moves(tasks: Floats, moves: _Moves, values: Floats) -> Floats:
    """Try every combination of moves, depth first, with each cell's users after one another.

    At each depth, `cost` is the cost so far, `load` is the load of the current cell's radio, and
    `rows` is the row of the places before the step and after it.
    """
    users, columns, places = len(tasks), values.shape[1], (len(moves.ends) + 1) // 2
    order = [user for cell in range(places) for user in range(users) if tasks[user, CELL] == cell]
    best = np.full_like(values, np.inf)
    cost, load = np.zeros((users + 1, columns)), np.zeros((users + 1, columns))
    rows, chosen = np.zeros((users + 1, 2), np.int64), np.full(users, -1)
    depth = 0
    while depth >= 0:
        user, move = order[depth], chosen[depth] + 1
        if move == moves.number[user]:
            chosen[depth] = -1
            depth -= 1
            continue
        chosen[depth] = move
        stride = places ** (users - 1 - user)
        for end in range(2):
            rows[depth + 1, end] = rows[depth, end] + moves.ends[move, end] * stride
        own, root = moves.cost[user, move], moves.root[user, move]
        so_far, others = cost[depth], load[depth]
        if depth + 1 == users:
            before, after = best[rows[users, 0]], values[rows[users, 1]]
            for column in range(columns):
                job = costs.marginal_delay(root[column], others[column])
                total = so_far[column] + own[column] + job + after[column]
                before[column] = min(before[column], total)
        else:
            depth += 1
            same_cell = 1.0 if tasks[order[depth], CELL] == tasks[user, CELL] else 0.0
            for column in range(columns):
                job = costs.marginal_delay(root[column], others[column])
                cost[depth, column] = so_far[column] + own[column] + job
                load[depth, column] = same_cell * (others[column] + root[column])
    return best
