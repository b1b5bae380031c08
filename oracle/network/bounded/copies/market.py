"""Setting a price so that the copies agree on its event.

An event's regret is what a copy loses by having it happen, and its chance is exp(-regret / T). No
user may meet an event more often than the server does. So a user whose regret is lower pays until
the two are level, and the server earns the sum. Likewise, an entry pays its misses until they are
as likely as it is.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Network
from mec_gym.base.arrays import Singles
from mec_gym.base.compiling import inlined
from mec_gym.network.model.tables import BACKHAUL_BPS, GENERATION_S, PUBLIC, UPLOAD_BITS
from oracle.network.bounded.copies.soft import NEVER, ONE, ZERO, Heat, clip, vectorised
from oracle.network.bounded.copies.types import Layout

MAX_PRICE = np.float32(1e3)
_OVERSHOOT = np.float32(0.8)  # of a price's change, which speeds up those that have far to go
_LONGEST_STEP = np.float32(2)  # in temperatures, of an overshoot and of a reward's step
_REWARD_STEP, _MOMENTUM = np.float32(0.5), np.float32(0.9)
_CLOSE = np.float32(0.5)  # in temperatures
_MAX_NEWTON_STEPS = 8


class Market(NamedTuple):
    """What an entry costs the server: `switching`, and the reward that each of its misses earns."""

    switching: np.float32
    rewards: Singles  # (R + 1, S, N)
    speeds: Singles  # (R + 1, S, N) each reward's last change
    ceilings: Singles  # (S, N) the price of entering without a miss
    barred: Singles  # (lanes,) 0 for a user, and otherwise NEVER

    @classmethod
    def of(cls, network: Network, layout: Layout, unit: float) -> "Market":
        """Rewards start near a miss's cost, or at the ceiling where nobody can miss."""
        system, programs, rounds = network.system, network.costs.programs, len(layout.program)
        fetch_s = programs[:, UPLOAD_BITS] / network.costs.servers[:, BACKHAUL_BPS, None]
        miss = system.beta * (fetch_s + programs[:, GENERATION_S]) / unit
        ceilings = np.where(programs[:, PUBLIC], system.prefetch_weight * miss, np.inf)
        ceilings = np.minimum(ceilings, MAX_PRICE)
        asked = np.zeros((rounds, 1, network.num_programs + 1), np.bool_)
        asked[np.arange(rounds)[:, None], 0, layout.program] = True
        rewards = np.where(asked[..., :-1], np.minimum(miss, ceilings), ceilings).astype(np.float32)
        rewards *= np.diff(layout.first_link).reshape(miss.shape) > 0
        rewards[-2:] = 0
        barred = layout.zeros()
        barred[network.num_users :] = NEVER
        switching = np.float32(min(system.switching_cost / unit, float(MAX_PRICE)))
        return cls(switching, rewards, np.zeros_like(rewards), ceilings.astype(np.float32), barred)


@inlined
def move_reward(
    market: Market, which: tuple[int, int, int], shortage: np.float32, heat: Heat
) -> None:
    """Raise a reward by how much more the misses regret than the entry does."""
    longest = _LONGEST_STEP * heat.level
    step = _MOMENTUM * market.speeds[which] + _REWARD_STEP * clip(shortage, -longest, longest)
    reward = clip(market.rewards[which] + step, ZERO, market.ceilings[which[1], which[2]])
    market.speeds[which], market.rewards[which] = reward - market.rewards[which], reward


@vectorised
def level_prices(
    layout: Layout, barred: Singles, regrets: Singles, prices: Singles, fee: np.float32, heat: Heat
) -> None:
    """Set the `prices` (events, lanes) of events that exclude each other.

    The `regrets` are without them. The server also pays the `fee` for each.
    """
    own, longest = layout.program.shape[1], _LONGEST_STEP * heat.level
    for event in range(len(prices)):
        regret, price = regrets[event], prices[event]
        level = regret[own] + price[own]
        for _ in range(_MAX_NEWTON_STEPS):
            total, count = _sum_below(regret, barred, level)
            before = level
            level = (regret[own] + fee + layout.share * total) / (ONE + layout.share * count)
            if abs(level - before) < _CLOSE * heat.level:
                break
        level, earned = min(level, MAX_PRICE), ZERO
        for lane in range(len(price)):
            wanted = level - regret[lane]
            wanted += _OVERSHOOT * clip(wanted - price[lane], -longest, longest)
            price[lane] = clip(wanted - barred[lane], ZERO, MAX_PRICE)
            earned += price[lane]
        price[own] = fee - layout.share * earned


@inlined
def _sum_below(
    regret: Singles, barred: Singles, level: np.float32
) -> tuple[np.float32, np.float32]:
    """The sum and the number of the users' regrets that are below the level."""
    total = count = ZERO
    for lane in range(len(regret)):
        pays = regret[lane] + barred[lane] < level
        total += regret[lane] if pays else ZERO
        count += ONE if pays else ZERO
    return total, count
