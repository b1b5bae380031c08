"""The states of the copies, and their prices.

Arrays end in an axis of lanes, so that all copies take each step together: a lane for each user,
then one for the servers, then padding. The servers' lane is like an idle user on all of them.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Network
from mec_gym.base.arrays import Ints, Singles
from mec_gym.network.model.tables import ACTIVE, LIMIT, PROGRAM
from oracle.network.bounded.copies.soft import NEVER, Reals
from oracle.network.menus import HOME, NUM_COLUMNS, STAY
from oracle.network.states import server_caches, worth_holding

LANE_BLOCK = 16
SMALLER, LARGER = range(2)  # the ends of a link


def count_lanes(users: int) -> int:
    """The length of the last axis."""
    return (users // LANE_BLOCK + 1) * LANE_BLOCK


class Layout(NamedTuple):
    """Every server's caches in one numbering, K in all. A server's first is empty."""

    first_cache: Ints  # (S + 1,)
    first_link: Ints  # (S * N + 1,) by server, and then by program
    links: Ints  # (L, 2) a cache without that program, and the same with it
    program: Ints  # (R + 1, U) each task's, or -1
    share: np.float32  # the servers' lane counts this share of its costs, which makes it softer

    @classmethod
    def of(cls, network: Network, most: int) -> "Layout | None":
        """None if the servers have more than that many caches in all."""
        tables, first_cache, links, counts = network.costs, [0], [], [np.zeros(1, np.int64)]
        for programs, limit in zip(worth_holding(network), tables.servers[:, LIMIT], strict=True):
            caches = server_caches(programs, network.sizes, limit, most - first_cache[-1])
            if caches is None:
                return None
            links.append(caches.links[:, 1:] + first_cache[-1])
            counts.append(np.bincount(caches.links[:, 0], minlength=network.num_programs))
            first_cache.append(first_cache[-1] + len(caches.held))
        program = np.where(tables.tasks[..., ACTIVE], tables.tasks[..., PROGRAM], -1)
        program[-1] = -1
        return cls(
            np.array(first_cache),
            np.concatenate(counts).cumsum(),
            np.concatenate(links),
            program.astype(np.int64),
            np.float32(1 / np.clip(network.num_users / 4, 4, 16)),
        )

    @property
    def cells(self) -> int:
        """About the number of prices, and of the menus' entries."""
        rounds, users = self.program.shape
        rows = self.first_cache[-1] + len(self.links) + len(self.first_cache) * 2 * NUM_COLUMNS
        return int(rounds * rows * count_lanes(users))

    def zeros(self, *shape: int, kind: type = np.float32) -> Reals:
        """An array of this shape, and then of lanes."""
        return np.zeros((*shape, count_lanes(self.program.shape[1])), kind)


class Tariff(NamedTuple):
    """What each lane pays, in units. The servers' lane earns what the users' lanes pay."""

    menus: Singles  # (R + 1, 1 + S, 2, 4, lanes) on a miss and on a hit
    stays: Singles  # (R + 1, K, lanes) to be on a server that has this cache
    entries: Singles  # (R + 1, L, lanes) to see this link's program enter after the round

    @classmethod
    def of(cls, layout: Layout) -> "Tariff":
        """With no prices, and every lane idle."""
        rounds, places, caches = (
            len(layout.program),
            len(layout.first_cache),
            layout.first_cache[-1],
        )
        menus = layout.zeros(rounds, places, 2, NUM_COLUMNS) + NEVER
        menus[:, 0, :, HOME] = menus[:, 1:, :, STAY] = 0
        return cls(menus, layout.zeros(rounds, caches), layout.zeros(rounds, len(layout.links)))


class Outlook(NamedTuple):
    """Costs to come. A user's are counted from that on its phone."""

    ran: Singles  # (R + 1, K, lanes) after the task
    entered: Singles  # (R + 1, L, lanes) after an entry
    landed: Singles  # (R + 1, S, 2, lanes) `ran` and its price at best, on a miss and on a hit

    @classmethod
    def of(cls, layout: Layout) -> "Outlook":
        """Zeros."""
        rounds, servers = len(layout.program), len(layout.first_cache) - 1
        shapes = (layout.first_cache[-1],), (len(layout.links),), (servers, 2)
        return cls._make(layout.zeros(rounds, *shape) for shape in shapes)


class Scratch(NamedTuple):
    """One round's numbers."""

    values: Reals  # (K, lanes) costs with the data on a server
    phone: Reals  # (lanes,) and on the phone
    by_hit: Reals  # (S, 2, lanes)
    by_server: Reals  # (S, lanes)
    crossed: Reals  # (S, lanes) `by_server` across a wire
    hits: Singles  # (K, lanes) 1 where the cache has the program of the lane's task

    @classmethod
    def of(cls, layout: Layout, kind: type = np.float32) -> "Scratch":
        """Zeros of this type."""
        caches, servers = layout.first_cache[-1], len(layout.first_cache) - 1
        shapes = (caches,), (), (servers, 2), (servers,), (servers,)
        return cls._make(
            [*(layout.zeros(*each, kind=kind) for each in shapes), layout.zeros(caches)]
        )
