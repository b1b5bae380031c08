"""Steps over the caches that the backward and the forward pass share."""

from mec_gym.base.arrays import Ints, Singles
from mec_gym.base.compiling import inlined
from oracle.network.bounded.copies.soft import (
    NEVER,
    Heat,
    Reals,
    add,
    fill,
    merge,
    merge_sum,
    soft_min,
)
from oracle.network.bounded.copies.types import LARGER, Layout
from oracle.network.menus import WIRE


@inlined
def mark_hits(layout: Layout, at: int, hits: Singles) -> None:
    """Fill `Scratch.hits` for a round."""
    for cache in range(len(hits)):
        fill(hits[cache], 0)
    entries, servers = len(layout.first_link) - 1, len(layout.first_cache) - 1
    for first in range(0, entries, entries // servers):
        for user, program in enumerate(layout.program[at]):
            if program >= 0:
                entry = first + program
                for link in range(layout.first_link[entry], layout.first_link[entry + 1]):
                    hits[layout.links[link, LARGER], user] = 1


@inlined
def drop(links: Ints, into: int, values: Reals, heat: Heat) -> None:
    """Let programs leave: into the SMALLER end of each link going forwards, or else the LARGER."""
    for link in range(len(links)):
        merge(values[links[link, into]], values[links[link, 1 - into]], heat)


@inlined
def gather_by_hit(layout: Layout, values: Reals, hits: Singles, least: Reals, heat: Heat) -> None:
    """Set `least` (S, 2, lanes) to each server's least value among misses, and among hits."""
    for server in range(len(least)):
        on_miss, on_hit = least[server, 0], least[server, 1]
        fill(on_miss, NEVER)
        fill(on_hit, NEVER)
        for cache in range(layout.first_cache[server], layout.first_cache[server + 1]):
            value, is_hit = values[cache], hits[cache]
            for lane in range(len(value)):
                missing, hitting, hit = on_miss[lane], on_hit[lane], is_hit[lane] > 0
                merged = soft_min(hitting if hit else missing, value[lane], heat)
                on_miss[lane], on_hit[lane] = missing if hit else merged, merged if hit else hitting


@inlined
def cross_wires(menu: Singles, values: Reals, crossed: Reals, heat: Heat) -> None:
    """Set `crossed` (S, lanes) to the least of the other servers' `values` plus the wire there."""
    for server in range(len(values)):
        target = crossed[server]
        fill(target, NEVER)
        for other in range(len(values)):
            if other != server:
                merge_sum(target, values[other], menu[1 + other, 0, WIRE], heat)
        add(target, menu[1 + server, 0, WIRE])
