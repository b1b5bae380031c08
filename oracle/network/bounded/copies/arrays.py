"""These arrays hold the states, the costs and the multipliers of the copy bound.

A lane is an index of the last axis (see lanes.py). The servers' lane acts like an idle user who is
on every server at once. Rounds run from 0 to R, where round R brings the results to the phones.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Network, NetworkPlan
from mec_gym.core.arrays import Floats, Ints, Singles
from mec_gym.network.model.costs import fetch_seconds, prefetch_table
from mec_gym.network.model.tables import ACTIVE, CPU_HZ, CYCLES, LIMIT, PROGRAM
from oracle.network.bounded.copies.lanes import HUGE, Reals
from oracle.network.routes import LOCAL, NUM_KINDS, STAY
from oracle.network.state_space import server_caches, useful_programs

LANE_BLOCK = 16
SMALLER, LARGER = range(2)  # An arc leads from a cache to the same cache with one more program.
MAX_MULTIPLIER, TINY = np.float32(1e3), np.float32(1e-6)
ROUNDING = 2e-7  # Rounding to float32 three times changes a number by less than this share.


def count_lanes(users: int) -> int:
    """Count a lane for each user and one for the servers, and round up to whole blocks."""
    return (users // LANE_BLOCK + 1) * LANE_BLOCK


class CopyLayout(NamedTuple):
    """The caches of all servers share one numbering. Each server's first cache is empty."""

    first_cache: Ints  # [server] is its first cache.
    first_arc: Ints  # [server * programs + program] is the first arc that adds it there.
    arcs: Ints  # [arc] is its smaller and its larger cache.
    program: Ints  # [round, user] is the program of the task, or -1.
    server_weight: np.float32  # The servers' costs are scaled by this, so their minima are softer.

    @classmethod
    def of(cls, network: Network, most: int, sees_future: bool) -> "CopyLayout | None":
        """Return None if the servers have more than `most` caches in all."""
        tables, first_cache, arcs, counts = network.costs, [0], [], [np.zeros(1, np.int64)]
        useful = useful_programs(network, sees_future)
        for programs, limit in zip(useful, tables.servers[:, LIMIT], strict=True):
            caches = server_caches(programs, network.sizes, limit, most - first_cache[-1])
            if caches is None:
                return None
            arcs.append(caches.arcs[:, 1:] + first_cache[-1])
            counts.append(np.bincount(caches.arcs[:, 0], minlength=network.num_programs))
            first_cache.append(first_cache[-1] + len(caches.held))
        program = np.where(tables.tasks[..., ACTIVE], tables.tasks[..., PROGRAM].astype(int), -1)
        program[-1] = -1
        first_arc = np.concatenate(counts).cumsum()
        weight = np.float32(1 / np.clip(network.num_users / 4, 4, 16))
        return cls(np.array(first_cache), first_arc, np.concatenate(arcs), program, weight)

    @property
    def cells(self) -> int:
        """Estimate the number of multipliers and route costs."""
        rounds, users = self.program.shape
        rows = self.first_cache[-1] + len(self.arcs) + len(self.first_cache) * 2 * NUM_KINDS
        return int(rounds * rows * count_lanes(users))

    def zeros(self, *shape: int, kind: type = np.float32) -> Reals:
        """Return an array of this shape, followed by an axis of lanes."""
        return np.zeros((*shape, count_lanes(self.program.shape[1])), kind)


class CopyCosts(NamedTuple):
    """Large costs are capped here, since lowering a cost keeps a bound valid."""

    routes: Singles  # [round, place, hit, kind, lane] is filled by `write_routes`.
    cpu_roots: Singles  # [round, server, lane] is the square root of the job's cost alone.
    switching: np.float32
    prefetch: Singles  # [server, program] is the upper limit of the miss multiplier.
    penalty: Singles  # [round, cache, lane] is paid before the round. It is empty if there is none.
    unit: float  # All these costs are multiples of this TEC.

    @classmethod
    def of(
        cls, network: Network, layout: CopyLayout, unit: float, penalty: Floats | None
    ) -> "CopyCosts":
        """Every lane starts with the routes of an idle user."""
        tables, rounds, servers = network.costs, len(layout.program), network.num_servers
        routes = layout.zeros(rounds, 1 + servers, 2, NUM_KINDS) + HUGE
        routes[:, 0, :, LOCAL] = routes[:, 1:, :, STAY] = 0
        seconds = tables.tasks[:, None, :, CYCLES] / tables.servers[:, CPU_HZ, None]
        cpu_costs = np.minimum(network.system.beta * seconds / unit, MAX_MULTIPLIER)
        roots = layout.zeros(rounds, servers)
        roots[..., : network.num_users] = np.sqrt(cpu_costs) * (1 - ROUNDING)
        switching = np.float32(min(network.system.switching_cost / unit, float(MAX_MULTIPLIER)))
        prefetch = np.minimum(prefetch_table(tables) / unit, MAX_MULTIPLIER).astype(np.float32)
        paid = layout.zeros(0 if penalty is None else rounds, layout.first_cache[-1])
        if penalty is not None:
            scaled = penalty * np.append(np.ones(network.num_users), layout.server_weight) / unit
            scaled -= ROUNDING * np.abs(scaled)
            paid[..., : scaled.shape[2]] = np.minimum(scaled, MAX_MULTIPLIER)
        return cls(routes, roots, switching, prefetch, paid, unit)


class CopyMultipliers(NamedTuple):
    """All are >= 0, except that the servers' lane of `cache` and `entry` holds their costs."""

    cache: Singles  # [round, cache, lane] is paid for being on a server that has this cache.
    entry: Singles  # [round, arc, lane] is paid for seeing this entry after the round.
    miss: Singles  # [round, server, program] <= prefetch. An entry pays it, and a miss earns it.
    cpu_tangent: Singles  # [round, cache] is the tangent point of the server's CPU.
    radio_tangent: Floats  # [round, resource, server] is in sqrt(seconds), and is 0 for a CPU.

    @classmethod
    def of(
        cls, network: Network, layout: CopyLayout, costs: CopyCosts, plan: NetworkPlan
    ) -> "CopyMultipliers":
        """`miss` starts near the cost of a miss, and `cpu_tangent` at the plan's mean load."""
        rounds, (servers, programs) = len(layout.program), costs.prefetch.shape
        seconds = fetch_seconds(network.costs, *np.ogrid[:servers, :programs])
        guess = np.minimum(network.system.beta * seconds / costs.unit, costs.prefetch)
        needed = np.zeros((rounds, 1, programs + 1), np.bool_)
        needed[np.arange(rounds)[:, None], 0, layout.program] = True
        miss = np.where(needed[..., :-1], guess, costs.prefetch).astype(np.float32)
        miss *= np.diff(layout.first_arc).reshape(guess.shape) > 0
        miss[-2:] = 0
        there = plan.place[:, None] == 1 + np.arange(servers)[:, None]
        loads = (costs.cpu_roots[:-1, :, : network.num_users] * there).sum(axis=2).mean(axis=0)
        cpu = np.clip(loads, TINY, np.sqrt(MAX_MULTIPLIER)).repeat(np.diff(layout.first_cache))
        cache, entry = layout.zeros(rounds, len(cpu)), layout.zeros(rounds, len(layout.arcs))
        return cls(cache, entry, miss, np.tile(cpu, (rounds, 1)), np.zeros((rounds, 3, servers)))


class Sweep(NamedTuple):
    """A sweep is a backward pass and then a forward pass, which read and write these arrays."""

    layout: CopyLayout
    costs: CopyCosts
    multipliers: CopyMultipliers
    after_task: Singles  # [round, cache, lane] is the cost to come after the task.
    after_entry: Singles  # [round, arc, lane] is the cost to come after the entry.
    on_arrival: Singles  # [round, server, hit, lane] = min(after_task + cache multiplier).
    probabilities: Singles  # These have the axes of `costs.routes`.
    miss_momentum: Singles
    radio_momentum: Floats
    reduced: Singles  # [cache or arc, lane] is the reduced cost of the event being updated.
    waiting: Singles  # [cache, lane] is the `waiting_cost` on the CPU.
    best: Singles  # [server, lane] is the least cost of a whole path.
    not_user: Singles  # [lane] is 0 for a user, and otherwise HUGE.

    @classmethod
    def of(cls, layout: CopyLayout, costs: CopyCosts, multipliers: CopyMultipliers) -> "Sweep":
        """Allocate the other arrays."""
        rounds, servers, _ = multipliers.miss.shape
        not_user = layout.zeros()
        not_user[layout.program.shape[1] :] = HUGE
        return cls(
            layout,
            costs,
            multipliers,
            after_task=layout.zeros(rounds, layout.first_cache[-1]),
            after_entry=layout.zeros(rounds, len(layout.arcs)),
            on_arrival=layout.zeros(rounds, servers, 2),
            probabilities=np.zeros_like(costs.routes),
            miss_momentum=np.zeros_like(multipliers.miss),
            radio_momentum=np.zeros_like(multipliers.radio_tangent),
            reduced=layout.zeros(layout.first_cache[-1]),
            waiting=layout.zeros(layout.first_cache[-1]),
            best=layout.zeros(servers),
            not_user=not_user,
        )


class RoundBuffers(NamedTuple):
    """These hold one round's costs to come in the backward pass, or costs so far in the forward."""

    values: Reals  # [cache, lane] is the cost if the data is on a server with this cache.
    phone: Reals  # [lane] is the cost if the data is on the phone.
    by_hit: Reals  # [server, hit, lane] is the least over the caches that miss, or that hit.
    by_server: Reals  # [server, lane] is the least over all of the server's caches.
    wired: Reals  # [server, lane] is the least over the other servers, with the wire.
    hits: Singles  # [cache, lane] is 1 if the cache has the program of the lane's task.

    @classmethod
    def of(cls, layout: CopyLayout, kind: type = np.float32) -> "RoundBuffers":
        """Return zeros of this type."""
        caches, servers = layout.first_cache[-1], len(layout.first_cache) - 1
        shapes = (caches,), (), (servers, 2), (servers,), (servers,)
        buffers = [layout.zeros(*shape, kind=kind) for shape in shapes]
        return cls._make([*buffers, layout.zeros(caches)])
