"""The backward pass finds every copy's least cost to come, from the last round to the first.

To keep the numbers small, each round moves a constant from each lane's values into a total. For a
user that is the value on its phone. The forward pass also uses the last five functions here.
"""

from typing import Any

from mec_gym.core.arrays import Ints, Singles
from mec_gym.core.compiling import inlined
from oracle.network.bounded.copies import lanes
from oracle.network.bounded.copies.arrays import LARGER, SMALLER, CopyLayout, RoundBuffers, Sweep
from oracle.network.bounded.copies.lanes import HUGE, Reals, Temperature, soft_min
from oracle.network.routes import LOCAL, STAY, UPLOAD, WIRE


@lanes.vectorized
def backward_pass(sweep: Sweep, work: RoundBuffers, temp: Temperature) -> float:
    """Return the sum of all copies' least costs. `work` must start at zero."""
    of_users: Any = 0.0
    of_servers: Any = 0.0
    layout, multipliers, values = sweep.layout, sweep.multipliers, work.values
    users, servers = layout.program.shape[1], len(work.by_hit)
    for at in range(len(layout.program) - 1, -1, -1):
        for arc in range(len(layout.arcs) - 1, -1, -1):
            smaller, larger = values[layout.arcs[arc, SMALLER]], values[layout.arcs[arc, LARGER]]
            lanes.assign(sweep.after_entry[at, arc], larger)
            lanes.minimize_sum(smaller, larger, multipliers.entry[at, arc], temp)
        drop_programs(layout.arcs, LARGER, values, temp)
        for cache in range(len(values)):
            lanes.assign(sweep.after_task[at, cache], values[cache])
            lanes.add(values[cache], multipliers.cache[at, cache])
        mark_hits(layout, at, work.hits)
        gather_by_hit(layout, values, work, temp)
        _start_from_phones(sweep.costs.routes[at], work, temp)
        for user in range(users):
            of_users += work.phone[user]
        for server in range(servers):
            for hit in range(2):
                lanes.assign(sweep.on_arrival[at, server, hit], work.by_hit[server, hit])
            work.phone[users] = work.by_hit[server, 0, users]  # This is the server's constant.
            of_servers += work.phone[users]
            _start_from_server(layout, server, sweep.costs.routes[at, 1 + server], work, temp)
        add_penalty(sweep.costs.penalty, at, values)
    for server in range(servers):
        of_servers += values[layout.first_cache[server], users]
    return of_users + of_servers / layout.server_weight


@inlined
def _start_from_phones(routes: Singles, work: RoundBuffers, temp: Temperature) -> None:
    """Find the cost to come if the input is on the phone, and if it is about to cross a wire."""
    lanes.assign(work.phone, routes[0, 0, LOCAL])
    for server in range(len(work.by_hit)):
        on_miss, on_hit = routes[1 + server, 0], routes[1 + server, 1]
        for lane in range(len(work.phone)):
            missed, hit = work.by_hit[server, 0, lane], work.by_hit[server, 1, lane]
            upload = soft_min(missed + on_miss[UPLOAD, lane], hit + on_hit[UPLOAD, lane], temp)
            stay = soft_min(missed + on_miss[STAY, lane], hit + on_hit[STAY, lane], temp)
            work.phone[lane] = soft_min(work.phone[lane], upload, temp)
            work.by_server[server, lane] = stay
    cross_wires(routes, work, temp)


@inlined
def _start_from_server(
    layout: CopyLayout, server: int, routes: Singles, work: RoundBuffers, temp: Temperature
) -> None:
    """Find the cost to come if the input is on the server, less the constant in `work.phone`."""
    leaving, constant = work.wired[server], work.phone
    on_miss, on_hit = routes[0, STAY], routes[1, STAY]
    lanes.minimize(leaving, routes[0, LOCAL], temp)
    for cache in range(layout.first_cache[server], layout.first_cache[server + 1]):
        value, is_hit = work.values[cache], work.hits[cache]
        for lane in range(len(value)):
            missing, hitting = on_miss[lane], on_hit[lane]
            staying = value[lane] + (hitting if is_hit[lane] > 0 else missing)
            value[lane] = soft_min(staying, leaving[lane], temp) - constant[lane]


@inlined
def add_penalty(penalty: Singles, at: int, values: Reals) -> None:
    """Add what each cache pays before the round, if there is a penalty."""
    for cache in range(len(values) if len(penalty) else 0):
        lanes.add(values[cache], penalty[at, cache])


@inlined
def mark_hits(layout: CopyLayout, at: int, hits: Singles) -> None:
    """Fill `RoundBuffers.hits` for a round."""
    for cache in range(len(hits)):
        lanes.fill(hits[cache], 0)
    entries, servers = len(layout.first_arc) - 1, len(layout.first_cache) - 1
    for first in range(0, entries, entries // servers):
        for user, program in enumerate(layout.program[at]):
            if program >= 0:
                entry = first + program
                for arc in range(layout.first_arc[entry], layout.first_arc[entry + 1]):
                    hits[layout.arcs[arc, LARGER], user] = 1


@inlined
def drop_programs(arcs: Ints, into: int, values: Reals, temp: Temperature) -> None:
    """Let programs leave for free. Values flow into SMALLER going forward, and LARGER backward."""
    for arc in range(len(arcs)):
        lanes.minimize(values[arcs[arc, into]], values[arcs[arc, 1 - into]], temp)


@inlined
def gather_by_hit(layout: CopyLayout, values: Reals, work: RoundBuffers, temp: Temperature) -> None:
    """Fill `work.by_hit` from these values by cache."""
    for server in range(len(work.by_hit)):
        on_miss, on_hit = work.by_hit[server, 0], work.by_hit[server, 1]
        lanes.fill(on_miss, HUGE)
        lanes.fill(on_hit, HUGE)
        for cache in range(layout.first_cache[server], layout.first_cache[server + 1]):
            value, is_hit = values[cache], work.hits[cache]
            for lane in range(len(value)):
                missing, hitting, hit = on_miss[lane], on_hit[lane], is_hit[lane] > 0
                least = soft_min(hitting if hit else missing, value[lane], temp)
                on_miss[lane], on_hit[lane] = missing if hit else least, least if hit else hitting


@inlined
def cross_wires(routes: Singles, work: RoundBuffers, temp: Temperature) -> None:
    """Fill `work.wired` from `work.by_server`."""
    for server in range(len(work.wired)):
        target = work.wired[server]
        lanes.fill(target, HUGE)
        for other in range(len(work.wired)):
            if other != server:
                lanes.minimize_sum(target, work.by_server[other], routes[1 + other, 0, WIRE], temp)
        lanes.add(target, routes[1 + server, 0, WIRE])
