"""These updates move the multipliers so that the copies agree. They cannot make the bound invalid.

An event has the probability exp(-reduced cost / T). No user may meet an event more often than the
server does, so a user's multiplier rises until their reduced costs are equal. Likewise, the miss
multiplier rises until a miss is as probable as the entry that needs it.
"""

import numpy as np

from mec_gym.core.arrays import Singles
from mec_gym.core.compiling import inlined
from oracle.network.bounded.copies import lanes
from oracle.network.bounded.copies.arrays import MAX_MULTIPLIER, CopyLayout, RoundBuffers, Sweep
from oracle.network.bounded.copies.lanes import HUGE, ONE, ZERO, Temperature, clip, soft_min

_OVERRELAXATION = np.float32(0.8)  # A multiplier moves by this share more than it needs to.
_MISS_STEP, _MOMENTUM = np.float32(0.5), np.float32(0.9)
_LONGEST_STEP, _TOLERANCE = np.float32(2), np.float32(0.5)  # Both are multiples of T.
_MAX_NEWTON_STEPS = 8


@inlined
def update_miss(
    sweep: Sweep, which: tuple[int, int, int], work: RoundBuffers, entry: Singles, temp: Temperature
) -> None:
    """Move a miss multiplier by the reduced cost of a miss, less that of the server's entry."""
    (at, server, program), users, missing = which, sweep.layout.program.shape[1], HUGE
    for user in range(users):
        if sweep.layout.program[at, user] == program:
            reduced = work.by_hit[server, 0, user] - sweep.best[server, user]
            missing = soft_min(missing, reduced, temp)
    if missing < MAX_MULTIPLIER:
        least, total = HUGE, ZERO
        for arc in range(len(entry)):
            least = min(least, sweep.reduced[arc, users] + entry[arc, users])
        for arc in range(len(entry)):
            total += lanes.probability(sweep.reduced[arc, users] + entry[arc, users] - least, temp)
        entering, longest = least - temp.level * np.log(total), _LONGEST_STEP * temp.level
        miss, momentum = sweep.multipliers.miss, sweep.miss_momentum
        difference = clip(missing - entering, -longest, longest)
        step = _MOMENTUM * momentum[which] + _MISS_STEP * difference
        moved = clip(miss[which] + step, ZERO, sweep.costs.prefetch[server, program])
        momentum[which], miss[which] = moved - miss[which], moved


@lanes.vectorized
def equalize(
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
                count += ONE if is_below else ZERO
            level = (reduced[own] + server_cost + weight * total) / (ONE + weight * count)
            if abs(level - before) < _TOLERANCE * temp.level:
                break
        level, credit = min(level, MAX_MULTIPLIER), ZERO
        for lane in range(len(multiplier)):
            wanted = level - reduced[lane]
            wanted += _OVERRELAXATION * clip(wanted - multiplier[lane], -longest, longest)
            multiplier[lane] = clip(wanted - not_user[lane], ZERO, MAX_MULTIPLIER)
            credit += multiplier[lane]
        multiplier[own] = server_cost - weight * credit
