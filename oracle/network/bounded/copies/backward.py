"""Every copy's least cost to come, from the last round to the first."""

from typing import Any

from mec_gym.base.arrays import Singles
from mec_gym.base.compiling import inlined
from oracle.network.bounded.copies import steps
from oracle.network.bounded.copies.soft import (
    Heat,
    Reals,
    add,
    merge,
    merge_sum,
    soft_min,
    vectorised,
)
from oracle.network.bounded.copies.types import LARGER, SMALLER, Layout, Outlook, Scratch, Tariff
from oracle.network.menus import HOME, SEND, STAY


@vectorised
def look_back(layout: Layout, tariff: Tariff, heat: Heat, work: Scratch, outlook: Outlook) -> float:
    """Fill the outlook, and return the sum of all copies' least costs. `work` starts at zero."""
    of_users: Any = 0.0
    of_servers: Any = 0.0
    users, servers = layout.program.shape[1], len(work.by_hit)
    for at in range(len(tariff.stays) - 1, -1, -1):
        _before_entries(layout, tariff.entries[at], work.values, outlook.entered[at], heat)
        steps.drop(layout.links, LARGER, work.values, heat)
        for cache in range(len(work.values)):
            _copy(work.values[cache], outlook.ran[at, cache])
            add(work.values[cache], tariff.stays[at, cache])
        steps.mark_hits(layout, at, work.hits)
        steps.gather_by_hit(layout, work.values, work.hits, work.by_hit, heat)
        _start_from_phones(tariff.menus[at], work, heat)
        for user in range(users):
            of_users += work.phone[user]
        for server in range(servers):
            for hit in range(2):
                _copy(work.by_hit[server, hit], outlook.landed[at, server, hit])
            work.phone[users] = work.by_hit[server, 0, users]  # what the server counts from
            of_servers += work.phone[users]
            _start_from_server(layout, server, tariff.menus[at, 1 + server], work, heat)
    for server in range(servers):
        of_servers += work.values[layout.first_cache[server], users]
    return of_users + of_servers / layout.share


@inlined
def _before_entries(
    layout: Layout, prices: Singles, values: Reals, entered: Singles, heat: Heat
) -> None:
    for link in range(len(layout.links) - 1, -1, -1):
        smaller, larger = values[layout.links[link, SMALLER]], values[layout.links[link, LARGER]]
        _copy(larger, entered[link])
        merge_sum(smaller, larger, prices[link], heat)


@inlined
def _copy(source: Reals, target: Singles) -> None:
    for lane in range(len(source)):
        target[lane] = source[lane]


@inlined
def _start_from_phones(menu: Singles, work: Scratch, heat: Heat) -> None:
    """The cost with the input on the phone, and with the input about to cross a wire."""
    for lane in range(len(work.phone)):
        work.phone[lane] = menu[0, 0, HOME, lane]
    for server in range(len(work.by_hit)):
        on_miss, on_hit = menu[1 + server, 0], menu[1 + server, 1]
        for lane in range(len(work.phone)):
            missed, hit = work.by_hit[server, 0, lane], work.by_hit[server, 1, lane]
            send = soft_min(missed + on_miss[SEND, lane], hit + on_hit[SEND, lane], heat)
            stay = soft_min(missed + on_miss[STAY, lane], hit + on_hit[STAY, lane], heat)
            work.phone[lane] = soft_min(work.phone[lane], send, heat)
            work.by_server[server, lane] = stay
    steps.cross_wires(menu, work.by_server, work.crossed, heat)


@inlined
def _start_from_server(
    layout: Layout, server: int, costs: Singles, work: Scratch, heat: Heat
) -> None:
    """The cost with the input on the server, by its cache, counted from `work.phone`."""
    leaving, base, on_miss, on_hit = (
        work.crossed[server],
        work.phone,
        costs[0, STAY],
        costs[1, STAY],
    )
    merge(leaving, costs[0, HOME], heat)
    for cache in range(layout.first_cache[server], layout.first_cache[server + 1]):
        value, is_hit = work.values[cache], work.hits[cache]
        for lane in range(len(value)):
            missing, hitting = on_miss[lane], on_hit[lane]
            staying = value[lane] + (hitting if is_hit[lane] > 0 else missing)
            value[lane] = soft_min(staying, leaving[lane], heat) - base[lane]
