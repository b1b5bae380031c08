"""Every copy's least cost so far, from the first round to the last, with new prices on the way."""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Singles
from mec_gym.base.compiling import inlined
from oracle.network.bounded.copies import steps
from oracle.network.bounded.copies.cpus import Cpus, next_tangent, surcharge
from oracle.network.bounded.copies.market import MAX_PRICE, Market, level_prices, move_reward
from oracle.network.bounded.copies.soft import (
    NEVER,
    ZERO,
    Heat,
    add,
    chance,
    fill,
    merge,
    merge_sum,
    soft_min,
    subtract,
    vectorised,
)
from oracle.network.bounded.copies.types import LARGER, SMALLER, Layout, Outlook, Scratch, Tariff
from oracle.network.menus import HOME, SEND, STAY


class Sweep(NamedTuple):
    """What a forward pass reads and writes."""

    layout: Layout
    tariff: Tariff
    outlook: Outlook
    market: Market
    cpus: Cpus
    chances: Singles  # of each entry of the menus
    regrets: Singles  # (K, lanes) of the events being priced
    surcharges: Singles  # (K, lanes) for the CPU
    best: Singles  # (S, lanes) the least cost of a whole path, as of this round


@vectorised
def go_forward(sweep: Sweep, work: Scratch, heat: Heat) -> None:
    """One pass, after one of `look_back`. `work` starts at zero."""
    layout, users = sweep.layout, sweep.layout.program.shape[1]
    for server in range(len(work.by_hit)):
        for cache in range(layout.first_cache[server], layout.first_cache[server + 1]):
            is_empty = cache == layout.first_cache[server]
            fill(work.values[cache, : users if is_empty else len(work.phone)], NEVER)
    for at in range(len(layout.program)):
        steps.mark_hits(layout, at, work.hits)
        _note_departures(sweep, at, work, heat)
        _run_tasks(layout, sweep.tariff.menus[at], work, heat)
        _appraise_caches(sweep, at, work, heat)
        _note_chances(work, sweep.best, sweep.chances[at], heat)
        _price_caches(sweep, at, work, heat)
        steps.drop(layout.links, SMALLER, work.values, heat)
        for entry in range(len(layout.first_link) - 1):
            if layout.first_link[entry] < layout.first_link[entry + 1]:
                _price_entry(sweep, at, entry, work, heat)


@inlined
def _note_departures(sweep: Sweep, at: int, work: Scratch, heat: Heat) -> None:
    """Gather each server's cost so far. In `chances`, keep that of whole paths by the radio."""
    for server in range(len(work.by_hit)):
        there, landed = work.by_server[server], sweep.outlook.landed[at, server]
        costs, paths = sweep.tariff.menus[at, 1 + server], sweep.chances[at, 1 + server]
        fill(there, NEVER)
        for cache in range(sweep.layout.first_cache[server], sweep.layout.first_cache[server + 1]):
            merge(there, work.values[cache], heat)
        for lane in range(len(there)):
            paths[0, HOME, lane] = there[lane] + costs[0, HOME, lane]
            for hit in range(2):
                sent = work.phone[lane] + costs[hit, SEND, lane]
                paths[hit, SEND, lane] = sent + landed[hit, lane]


@inlined
def _run_tasks(layout: Layout, menu: Singles, work: Scratch, heat: Heat) -> None:
    """From the costs so far before the round's tasks, those after them."""
    steps.cross_wires(menu, work.by_server, work.crossed, heat)
    for server in range(len(work.by_hit)):
        costs, arrive = menu[1 + server], work.by_hit[server]
        for hit in range(2):
            for lane in range(len(work.phone)):
                wired = work.crossed[server, lane] + costs[hit, STAY, lane]
                arrive[hit, lane] = soft_min(work.phone[lane] + costs[hit, SEND, lane], wired, heat)
        on_miss, on_hit, to_miss, to_hit = costs[0, STAY], costs[1, STAY], arrive[0], arrive[1]
        for cache in range(layout.first_cache[server], layout.first_cache[server + 1]):
            value, is_hit = work.values[cache], work.hits[cache]
            for lane in range(len(value)):
                missing, hitting = (on_miss[lane], to_miss[lane]), (on_hit[lane], to_hit[lane])
                stay, come = hitting if is_hit[lane] > 0 else missing
                value[lane] = soft_min(value[lane] + stay, come, heat)
    add(work.phone, menu[0, 0, HOME])
    for server in range(len(work.by_hit)):
        merge_sum(work.phone, work.by_server[server], menu[1 + server, 0, HOME], heat)


@inlined
def _appraise_caches(sweep: Sweep, at: int, work: Scratch, heat: Heat) -> None:
    """Fill `best`; leave the costs of whole paths by cache in `regrets`, and by hit in `by_hit`."""
    best, servers = sweep.best, len(work.by_hit)
    for cache in range(len(work.values)):
        whole, so_far = sweep.regrets[cache], work.values[cache]
        price, rest = sweep.tariff.stays[at, cache], sweep.outlook.ran[at, cache]
        for lane in range(len(whole)):
            whole[lane] = so_far[lane] + price[lane] + rest[lane]
    steps.gather_by_hit(sweep.layout, sweep.regrets, work.hits, work.by_hit, heat)
    for server in range(servers):
        missed, hit = work.by_hit[server, 0], work.by_hit[server, 1]
        for lane in range(len(hit)):
            best[server, lane] = soft_min(missed[lane], hit[lane], heat)
    for user in range(sweep.layout.program.shape[1]):
        least = work.phone[user]
        for server in range(servers):
            least = soft_min(least, best[server, user], heat)
        fill(best[:, user], least)


@inlined
def _note_chances(work: Scratch, best: Singles, chances: Singles, heat: Heat) -> None:
    for server in range(len(best)):
        own = chances[1 + server]
        for lane in range(best.shape[1]):
            own[0, HOME, lane] = chance(own[0, HOME, lane] - best[server, lane], heat)
            for hit in range(2):
                sent = chance(own[hit, SEND, lane] - best[server, lane], heat)
                ran = chance(work.by_hit[server, hit, lane] - best[server, lane], heat)
                own[hit, SEND, lane], own[hit, STAY, lane] = sent, max(ran - sent, ZERO)


@inlined
def _price_caches(sweep: Sweep, at: int, work: Scratch, heat: Heat) -> None:
    """Count the costs so far from `best`, so that a whole path's is its regret; price the stays."""
    layout, prices = sweep.layout, sweep.tariff.stays[at]
    for user in range(layout.program.shape[1]):
        work.phone[user] -= sweep.best[0, user]
    for server in range(len(sweep.best)):
        best = sweep.best[server]
        for cache in range(layout.first_cache[server], layout.first_cache[server + 1]):
            subtract(sweep.regrets[cache], best)
            subtract(work.values[cache], best)
            _set_surcharges(sweep, (at, server, cache), heat)
            subtract(prices[cache], sweep.surcharges[cache])
            subtract(sweep.regrets[cache], prices[cache])
    level_prices(layout, sweep.market.barred, sweep.regrets, prices, ZERO, heat)
    for cache in range(len(prices)):
        add(prices[cache], sweep.surcharges[cache])
        add(work.values[cache], prices[cache])


@inlined
def _set_surcharges(sweep: Sweep, which: tuple[int, int, int], heat: Heat) -> None:
    (at, server, cache), own = which, sweep.layout.program.shape[1]
    roots, row = sweep.cpus.roots[at, server], sweep.surcharges[cache]
    tangent = next_tangent(roots, sweep.regrets[cache], own, sweep.cpus.tangents[at, cache], heat)
    for lane in range(len(row)):
        row[lane] = surcharge(min(roots[lane], tangent), tangent)
    row[own], sweep.cpus.tangents[at, cache] = -sweep.layout.share * tangent * tangent, tangent


@inlined
def _price_entry(sweep: Sweep, at: int, entry: int, work: Scratch, heat: Heat) -> None:
    """Price one program's entry on one server, and then let it enter."""
    layout, market, values = sweep.layout, sweep.market, work.values
    first, last = layout.first_link[entry], layout.first_link[entry + 1]
    links, prices = layout.links[first:last], sweep.tariff.entries[at, first:last]
    for link in range(len(links)):
        regret, so_far = sweep.regrets[link], values[links[link, SMALLER]]
        rest = sweep.outlook.entered[at, first + link]
        for lane in range(len(regret)):
            regret[lane] = so_far[lane] + rest[lane]
    server, program = divmod(entry, market.ceilings.shape[1])
    missing = _regret_of_missing(sweep, (at, server, program), work, heat)
    if missing < MAX_PRICE:
        entering = _regret_of_entering(sweep.regrets, prices, layout.program.shape[1], heat)
        move_reward(market, (at, server, program), missing - entering, heat)
    fee = layout.share * (market.switching + market.rewards[at, server, program])
    level_prices(layout, market.barred, sweep.regrets, prices, fee, heat)
    for link in range(len(links)):
        merge_sum(values[links[link, LARGER]], values[links[link, SMALLER]], prices[link], heat)


@inlined
def _regret_of_missing(
    sweep: Sweep, which: tuple[int, int, int], work: Scratch, heat: Heat
) -> np.float32:
    (at, server, program), least = which, NEVER
    for user in range(sweep.layout.program.shape[1]):
        if sweep.layout.program[at, user] == program:
            least = soft_min(least, work.by_hit[server, 0, user] - sweep.best[server, user], heat)
    return least


@inlined
def _regret_of_entering(regrets: Singles, prices: Singles, own: int, heat: Heat) -> np.float32:
    least, total = NEVER, ZERO
    for link in range(len(prices)):
        least = min(least, regrets[link, own] + prices[link, own])
    for link in range(len(prices)):
        total += chance(regrets[link, own] + prices[link, own] - least, heat)
    return least - heat.level * np.log(total)
