"""What the network's tests share. The references use only the paper's physics from the package."""

import itertools
import json
import math
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from support import subsets_that_fit

import mec_gym
from mec_gym import Network, NetworkPlan, NetworkSystem, Program, Server, User
from mec_gym.model import physics

CASES = Path(__file__).parent / "network-cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
VARIED = {
    **{"num_users": 3, "num_servers": 2, "num_rounds": 8, "mobility": "moving", "activity": 0.7},
    **{"public_share": 0.5, "cloud_share": 0.3, "switching_cost": 0.1, "lookahead": 2},
}


def case(name):
    return mec_gym.load_instance(CASES / f"{name}.json")


def tasks_of(network, at):
    """By user: program, bits, cycles, gain and cell. After the last round, the results."""
    if at == network.num_rounds:
        return {
            index: (None, user.result_bits, 0.0, user.result_channel_gain, user.result_cell)
            for index, user in enumerate(network.users)
        }
    return {
        index: (int(u.program[k]), u.input_bits[k], u.cycles[k], u.channel_gain[k], int(u.cell[k]))
        for index, u in enumerate(network.users)
        for k in np.flatnonzero(u.round == at)
    }


@cache
def _radio(system, gain):
    up, power = physics.uplink(system, np.array([gain]))
    return up[0], power[0], physics.downlink_s_per_bit(system, np.array([gain]))[0]


def round_by_hand(network, tasks, data, place, caches):
    """Each user's delay and energy, and each server's misses."""
    system, servers = network.system, network.servers
    delay, energy = np.zeros(network.num_users), np.zeros(network.num_users)
    jobs, missed = defaultdict(dict), [set() for _ in servers]

    def wire(a, b):
        return 0 if a == b else 1 / servers[a].backhaul_bps + 1 / servers[b].backhaul_bps

    for user, (j, bits, cycles, gain, cell) in tasks.items():
        up, power, down = _radio(system, gain)
        was, now = data[user] - 1, place[user] - 1
        if now < 0:
            delay[user] = cycles / physics.cpu_frequency_hz(system)
            energy[user] = delay[user] * physics.cpu_power_w(system)
            if was >= 0:
                delay[user] += bits * wire(was, cell)
                jobs["down", cell][user] = bits * down
            continue
        jobs["cpu", now][user] = cycles / servers[now].cpu_hz
        sent = bits if was < 0 else 0
        delay[user] = 0 if was < 0 else bits * wire(was, now)
        if j not in caches[now] and j not in servers[now].installed:
            missed[now].add(j)
            program = network.programs[j]
            delay[user] += program.generation_s
            if program.public:
                delay[user] += program.upload_bits / servers[now].backhaul_bps
            else:
                sent += program.upload_bits
        jobs["up", cell][user] = sent * up
        delay[user] += sent * wire(cell, now)
        energy[user] = sent * up * power
    for alone in jobs.values():
        for user, seconds in alone.items():
            delay[user] += math.sqrt(seconds) * sum(map(math.sqrt, alone.values()))
    return delay, energy, missed


def change_by_hand(network, server, before, after, missed):
    system, total = network.system, 0.0
    for j in set(after) - set(before):
        program = network.programs[j]
        miss_s = program.upload_bits / network.servers[server].backhaul_bps + program.generation_s
        total += system.switching_cost
        total += (j not in missed) * system.prefetch_weight * system.beta * miss_s
    return total


def next_caches(network, server, held, missed):
    public = {j for j, program in enumerate(network.programs) if program.public}
    available = (set(held) | missed | public) - set(network.servers[server].installed)
    return list(subsets_that_fit(available, network.sizes, network.servers[server].cache_capacity))


def weigh(network, delay, energy):
    return network.system.beta * delay + (1 - network.system.beta) * energy


def cost_by_hand(network, plan):
    """Each user's TEC, and that of the caches' changes."""
    data, paid, changes = [0] * network.num_users, 0.0, 0.0
    for at, (place, caches) in enumerate(zip(plan.place, plan.cache, strict=True)):
        tasks = tasks_of(network, at)
        delay, energy, missed = round_by_hand(network, tasks, data, place, caches)
        paid += weigh(network, delay, energy)
        data = [place[user] if user in tasks else was for user, was in enumerate(data)]
        for server, after in enumerate(plan.cache[at + 1] if at + 1 < len(plan.place) else ()):
            changes += change_by_hand(network, server, caches[server], after, missed[server])
    return paid + _results(network, data), changes


def _results(network, data):
    tasks = tasks_of(network, network.num_rounds)
    return weigh(network, *round_by_hand(network, tasks, data, [0] * len(data), None)[:2])


def brute_force(network):
    """Try every place of every user, and every feasible next cache, in every round."""
    servers = range(network.num_servers)
    rounds = [tasks_of(network, at) for at in range(network.num_rounds)]

    @cache
    def best(at, data, caches):
        totals = []
        choices = [
            range(1 + len(servers)) if u in rounds[at] else [was] for u, was in enumerate(data)
        ]
        for place in itertools.product(*choices):
            delay, energy, missed = round_by_hand(network, rounds[at], data, place, caches)
            later = best_change(at, place, caches, tuple(map(frozenset, missed)))
            totals.append(weigh(network, delay, energy).sum() + later)
        return min(totals)

    @cache
    def best_change(at, data, caches, missed):
        if at + 1 == network.num_rounds:
            return _results(network, data).sum()
        options = (next_caches(network, s, caches[s], missed[s]) for s in servers)
        return min(
            sum(change_by_hand(network, s, caches[s], after[s], missed[s]) for s in servers)
            + best(at + 1, data, after)
            for after in itertools.product(*options)
        )

    return best(0, (0,) * network.num_users, (frozenset(),) * len(servers))


def random_plan(network, seed):
    rng, held = np.random.default_rng(seed), [frozenset()] * network.num_servers
    place, caches = rng.integers(1 + network.num_servers, size=network.active.shape), []
    for at, here in enumerate(place):
        caches.append([sorted(each) for each in held])
        missed = round_by_hand(network, tasks_of(network, at), [0] * len(here), here, held)[2]
        for server, before in enumerate(held):
            options = next_caches(network, server, before, missed[server])
            held[server] = options[max(rng.integers(len(options), size=2))]
    return NetworkPlan(place, caches)


def random_network(seed, users, servers, programs, rounds):
    """Every feature, in amounts that make each of them compete."""
    rng = np.random.default_rng(seed)
    cells, activity = max(rng.integers(1, servers + 1, size=2)), rng.choice([1, 0.7])

    def user(name):
        active = np.flatnonzero(rng.random(rounds) < activity)
        count = len(active)
        return User(
            name=name,
            round=active,
            program=rng.integers(programs, size=count),
            input_bits=rng.uniform(0, 4e6, count),
            cycles=rng.uniform(0, 1.5e9, count),
            channel_gain=10 ** rng.uniform(-8.5, -6, count),
            cell=rng.integers(cells, size=count),
            result_bits=rng.uniform(0, 4e6),
            result_channel_gain=10 ** rng.uniform(-9, -6),
            result_cell=rng.integers(cells),
        )

    return Network(
        system=NetworkSystem(
            beta=rng.choice([0.1, 0.1, 0.5, 1]),
            switching_cost=rng.choice([0, 0.02, 0.2]),
            prefetch_weight=rng.choice([0, 0.2, 0.5, 1]),
        ),
        servers=[
            Server(
                f"s{index}",
                cache_capacity=rng.choice([1, 2, 2.5, 1, 0]),
                cpu_hz=10 ** rng.uniform(9.3, 10.5),
                backhaul_bps=10 ** rng.uniform(6.7, 8.3),
                installed=np.flatnonzero(rng.random(programs) < 0.15),
            )
            for index in range(servers)
        ],
        programs=[
            Program(
                f"p{index}",
                rng.uniform(0, 2e6),
                size=rng.choice([1, 1, 1, 1.5, 0.5, 0, 9]),
                generation_s=rng.uniform(0, 3),
                public=rng.random() < 0.4,
            )
            for index in range(programs)
        ],
        users=[user(f"u{index}") for index in range(users)],
        num_rounds=rounds,
    )


SHAPES = [(2, 2, 2, 4), (3, 1, 3, 4), (1, 3, 2, 4), (3, 2, 2, 3), (2, 1, 3, 5), (1, 1, 1, 1)]


def networks(shapes=SHAPES):
    """Tiny networks, of these numbers of users, servers, programs and rounds."""
    return st.builds(
        lambda seed, shape: random_network(seed, *shape),
        st.integers(0, 2**32),
        st.sampled_from(shapes),
    )
