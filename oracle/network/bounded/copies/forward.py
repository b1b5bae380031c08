"""The forward pass finds every copy's least cost so far, and updates each round's multipliers.

The cost so far plus the cost to come is the cost of the best whole path through an event, such as a
cache or an entry. The event's reduced cost is that, less the cost of the best path of all.

An event has the probability exp(-reduced cost / T). No user may meet an event more often than the
server does, so a user's multiplier rises until their reduced costs are equal. Likewise, the miss
multiplier rises until a miss is as probable as the entry that needs it. No update can make the
bound invalid.
"""

import numpy as np

from mec_gym.core.arrays import Singles
from mec_gym.core.compiling import inlined
from oracle.network.bounded.copies import arrays, backward, lanes, tangents
from oracle.network.bounded.copies.arrays import LARGER, SMALLER, CopyLayout, RoundBuffers, Sweep
from oracle.network.bounded.copies.lanes import HUGE, ZERO, Temperature, probability, soft_min
from oracle.network.routes import LOCAL, STAY, UPLOAD

_OVERRELAXATION = np.float32(0.8)  # A multiplier moves by this share more than it needs to.
_MISS_STEP, _MOMENTUM = np.float32(0.5), np.float32(0.9)
_LONGEST_STEP, _TOLERANCE = np.float32(2), np.float32(0.5)  # Both are multiples of T.
_MAX_NEWTON_STEPS = 8


@lanes.vectorized
def forward_pass(sweep: Sweep, work: RoundBuffers, temp: Temperature) -> None:
    """Run this after a backward pass. `work` must start at zero."""
    layout, users = sweep.layout, sweep.layout.program.shape[1]
    for server in range(len(work.by_hit)):  # Users start on their phones, and servers start empty.
        for cache in range(layout.first_cache[server], layout.first_cache[server + 1]):
            is_empty = cache == layout.first_cache[server]
            lanes.fill(work.values[cache, : users if is_empty else len(work.phone)], HUGE)
    for at in range(len(layout.program)):
        backward.add_penalty(sweep.costs.penalty, at, work.values)
        backward.mark_hits(layout, at, work.hits)
        _cost_radio_paths(sweep, at, work, temp)
        _run_tasks(layout, sweep.costs.routes[at], work, temp)
        _cost_cache_paths(sweep, at, work, temp)
        _find_probabilities(work, sweep.best, sweep.probabilities[at], temp)
        _update_caches(sweep, at, work, temp)
        backward.drop_programs(layout.arcs, SMALLER, work.values, temp)
        for entry in range(len(layout.first_arc) - 1):
            if layout.first_arc[entry] < layout.first_arc[entry + 1]:
                _update_entry(sweep, at, entry, work, temp)


@inlined
def _cost_radio_paths(sweep: Sweep, at: int, work: RoundBuffers, temp: Temperature) -> None:
    """Fill `by_server`. Put the costs of whole paths that download or upload in `probabilities`."""
    for server in range(len(work.by_hit)):
        there, to_come = work.by_server[server], sweep.on_arrival[at, server]
        routes, paths = sweep.costs.routes[at, 1 + server], sweep.probabilities[at, 1 + server]
        lanes.fill(there, HUGE)
        for cache in range(sweep.layout.first_cache[server], sweep.layout.first_cache[server + 1]):
            lanes.minimize(there, work.values[cache], temp)
        for lane in range(len(there)):
            paths[0, LOCAL, lane] = there[lane] + routes[0, LOCAL, lane]
            for hit in range(2):
                uploaded = work.phone[lane] + routes[hit, UPLOAD, lane]
                paths[hit, UPLOAD, lane] = uploaded + to_come[hit, lane]


@inlined
def _run_tasks(layout: CopyLayout, routes: Singles, work: RoundBuffers, temp: Temperature) -> None:
    """Turn the costs so far before the round's tasks into those after them."""
    backward.cross_wires(routes, work, temp)
    for server in range(len(work.by_hit)):
        own, arrive = routes[1 + server], work.by_hit[server]
        for hit in range(2):
            for lane in range(len(work.phone)):
                wired = work.wired[server, lane] + own[hit, STAY, lane]
                arrive[hit, lane] = soft_min(work.phone[lane] + own[hit, UPLOAD, lane], wired, temp)
        on_miss, on_hit, to_miss, to_hit = own[0, STAY], own[1, STAY], arrive[0], arrive[1]
        for cache in range(layout.first_cache[server], layout.first_cache[server + 1]):
            value, is_hit = work.values[cache], work.hits[cache]
            for lane in range(len(value)):
                missing, hitting = (on_miss[lane], to_miss[lane]), (on_hit[lane], to_hit[lane])
                staying, arriving = hitting if is_hit[lane] > 0 else missing
                value[lane] = soft_min(value[lane] + staying, arriving, temp)
    lanes.add(work.phone, routes[0, 0, LOCAL])
    for server in range(len(work.by_hit)):
        lanes.minimize_sum(work.phone, work.by_server[server], routes[1 + server, 0, LOCAL], temp)


@inlined
def _cost_cache_paths(sweep: Sweep, at: int, work: RoundBuffers, temp: Temperature) -> None:
    """Put the costs of whole paths in `reduced` by cache, in `by_hit` by hit, and in `best`."""
    best, servers = sweep.best, len(work.by_hit)
    for cache in range(len(work.values)):
        whole, so_far = sweep.reduced[cache], work.values[cache]
        multiplier, to_come = sweep.multipliers.cache[at, cache], sweep.after_task[at, cache]
        for lane in range(len(whole)):
            whole[lane] = so_far[lane] + multiplier[lane] + to_come[lane]
    backward.gather_by_hit(sweep.layout, sweep.reduced, work, temp)
    for server in range(servers):
        missed, hit = work.by_hit[server, 0], work.by_hit[server, 1]
        for lane in range(len(hit)):
            best[server, lane] = soft_min(missed[lane], hit[lane], temp)
    for user in range(sweep.layout.program.shape[1]):
        least = work.phone[user]
        for server in range(servers):
            least = soft_min(least, best[server, user], temp)
        lanes.fill(best[:, user], least)


@inlined
def _find_probabilities(work: RoundBuffers, best: Singles, out: Singles, temp: Temperature) -> None:
    """Turn the costs of whole paths into the probability of each route."""
    for server in range(len(best)):
        own = out[1 + server]
        for lane in range(best.shape[1]):
            own[0, LOCAL, lane] = probability(own[0, LOCAL, lane] - best[server, lane], temp)
            for hit in range(2):
                sent = probability(own[hit, UPLOAD, lane] - best[server, lane], temp)
                ran = probability(work.by_hit[server, hit, lane] - best[server, lane], temp)
                own[hit, UPLOAD, lane], own[hit, STAY, lane] = sent, max(ran - sent, ZERO)


@inlined
def _update_caches(sweep: Sweep, at: int, work: RoundBuffers, temp: Temperature) -> None:
    """Subtract `best` from all costs, update the cache multipliers, and add them to the costs."""
    layout, multipliers = sweep.layout, sweep.multipliers.cache[at]
    for user in range(layout.program.shape[1]):
        work.phone[user] -= sweep.best[0, user]
    for server in range(len(sweep.best)):
        best = sweep.best[server]
        for cache in range(layout.first_cache[server], layout.first_cache[server + 1]):
            lanes.subtract(sweep.reduced[cache], best)
            lanes.subtract(work.values[cache], best)
            tangents.update_cpu_tangent(sweep, at, server, cache, temp)
            lanes.subtract(multipliers[cache], sweep.waiting[cache])
            lanes.subtract(sweep.reduced[cache], multipliers[cache])
    _equalize(layout, sweep.not_user, sweep.reduced, multipliers, ZERO, temp)
    for cache in range(len(multipliers)):
        lanes.add(multipliers[cache], sweep.waiting[cache])
        lanes.add(work.values[cache], multipliers[cache])


@inlined
def _update_entry(sweep: Sweep, at: int, entry: int, work: RoundBuffers, temp: Temperature) -> None:
    """Update the multipliers of one program's entry on one server, and then let it enter."""
    layout, values = sweep.layout, work.values
    first, last = layout.first_arc[entry], layout.first_arc[entry + 1]
    arcs, multipliers = layout.arcs[first:last], sweep.multipliers.entry[at, first:last]
    for arc in range(len(arcs)):
        reduced, so_far = sweep.reduced[arc], values[arcs[arc, SMALLER]]
        to_come = sweep.after_entry[at, first + arc]
        for lane in range(len(reduced)):
            reduced[lane] = so_far[lane] + to_come[lane]
    server, program = divmod(entry, sweep.costs.prefetch.shape[1])
    _update_miss(sweep, (at, server, program), work, multipliers, temp)
    miss = sweep.multipliers.miss[at, server, program]
    cost = layout.server_weight * (sweep.costs.switching + miss)
    _equalize(layout, sweep.not_user, sweep.reduced, multipliers, cost, temp)
    for arc in range(len(arcs)):
        smaller, larger = values[arcs[arc, SMALLER]], values[arcs[arc, LARGER]]
        lanes.minimize_sum(larger, smaller, multipliers[arc], temp)


@inlined
def _update_miss(
    sweep: Sweep, which: tuple[int, int, int], work: RoundBuffers, entry: Singles, temp: Temperature
) -> None:
    """Move a miss multiplier by the reduced cost of a miss, less that of the server's entry."""
    (at, server, program), users, missing = which, sweep.layout.program.shape[1], HUGE
    for user in range(users):
        if sweep.layout.program[at, user] == program:
            reduced = work.by_hit[server, 0, user] - sweep.best[server, user]
            missing = soft_min(missing, reduced, temp)
    if missing < arrays.MAX_MULTIPLIER:
        least, total = HUGE, ZERO
        for arc in range(len(entry)):
            least = min(least, sweep.reduced[arc, users] + entry[arc, users])
        for arc in range(len(entry)):
            total += lanes.probability(sweep.reduced[arc, users] + entry[arc, users] - least, temp)
        entering, longest = least - temp.level * np.log(total), _LONGEST_STEP * temp.level
        miss, momentum = sweep.multipliers.miss, sweep.miss_momentum
        difference = lanes.clip(missing - entering, -longest, longest)
        step = _MOMENTUM * momentum[which] + _MISS_STEP * difference
        moved = lanes.clip(miss[which] + step, ZERO, sweep.costs.prefetch[server, program])
        momentum[which], miss[which] = moved - miss[which], moved


@lanes.vectorized
def _equalize(
    layout: CopyLayout,
    not_user: Singles,
    reduced_costs: Singles,
    multipliers: Singles,
    server_cost: np.float32,
    temp: Temperature,
) -> None:
    """Set `multipliers[event, lane]`, given the reduced costs without them.

    Each user's becomes max(level - reduced, 0), where Newton's method solves
    level = server's reduced cost + server_cost - server_weight * sum(users' multipliers).
    """
    own, weight, longest = layout.program.shape[1], layout.server_weight, _LONGEST_STEP * temp.level
    for event in range(len(multipliers)):
        reduced, multiplier = reduced_costs[event], multipliers[event]
        level = reduced[own] + multiplier[own]
        for _ in range(_MAX_NEWTON_STEPS):
            total, count, before = ZERO, ZERO, level
            for lane in range(len(reduced)):
                is_below = reduced[lane] + not_user[lane] < level
                total += reduced[lane] if is_below else ZERO
                count += lanes.ONE if is_below else ZERO
            level = (reduced[own] + server_cost + weight * total) / (lanes.ONE + weight * count)
            if abs(level - before) < _TOLERANCE * temp.level:
                break
        level, credit = min(level, arrays.MAX_MULTIPLIER), ZERO
        for lane in range(len(multiplier)):
            wanted = level - reduced[lane]
            wanted += _OVERRELAXATION * lanes.clip(wanted - multiplier[lane], -longest, longest)
            multiplier[lane] = lanes.clip(wanted - not_user[lane], ZERO, arrays.MAX_MULTIPLIER)
            credit += multiplier[lane]
        multiplier[own] = server_cost - weight * credit
