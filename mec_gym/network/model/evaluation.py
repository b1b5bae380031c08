"""The network's one evaluator, and its form for many plans at once."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.core.arrays import Bools, Floats, Ints, frozen
from mec_gym.core.checks import as_array, bits
from mec_gym.core.compiling import compiled
from mec_gym.core.errors import InputError
from mec_gym.model.evaluation import CAUSES, Evaluation, tec_by_cause
from mec_gym.network.model import costs
from mec_gym.network.model.costs import ENERGY_CAUSES, FIRST_ENERGY, NUM_CAUSES, weighed
from mec_gym.network.model.instance import Network
from mec_gym.network.model.plan import NetworkPlan, check_plan
from mec_gym.network.model.tables import ACTIVE, LIMIT, SIZE, Tables

NETWORK_CAUSES = CAUSES | {
    "wire": "Wire",
    "program_fetch": "Program fetch",
    "contention": "Contention",
    "switching": "Switching",
    "prefetch": "Prefetch",
}


@dataclass(frozen=True, eq=False)
class NetworkEvaluation(Evaluation):
    """What a network's feasible plan costs.

    Attributes:
        tec: beta * delay_s + (1 - beta) * energy_j + switching_tec + prefetch_tec.
        delay_by_cause_s: `Evaluation`'s causes, `wire` and `program_fetch`, each as if the user
            were alone; and `contention`, the time lost to other users.
        hit, task_tec: (R, U). The last round includes each result's way to the phone.
        switching_tec, prefetch_tec: What the changes of the caches cost.
        cache_changes, prefetches: How many programs entered a cache, and how many without a miss.
        user_tec, user_delay_s, user_energy_j: (U,) each user's own, without the changes' cost.
        fairness: Jain's index of the users' TEC per task: 1 if equal, 1 / U if one pays it all.
        round_tec: (R,) each round's TEC, with the changes that follow it.
    """

    switching_tec: float
    prefetch_tec: float
    cache_changes: int
    prefetches: int
    fairness: float
    user_tec: Floats = field(repr=False)
    user_delay_s: Floats = field(repr=False)
    user_energy_j: Floats = field(repr=False)
    round_tec: Floats = field(repr=False)


def evaluate_network(network: Network, plan: NetworkPlan) -> NetworkEvaluation:
    """Check the plan, and break its cost down by cause, by user and by round."""
    place, held, hit, entries, prefetched = check_plan(network, plan)
    spent, task_tec = _play(network.costs, place, held)
    delays, energies = spent[:, :FIRST_ENERGY], spent[:, FIRST_ENERGY:]
    system, offloaded = network.system, int(np.count_nonzero(place))
    _, server, program = entries.T
    prefetching = np.where(prefetched, costs.prefetch_table(network.costs)[server, program], 0.0)
    changes = np.bincount(entries[:, 0], system.switching_cost + prefetching, network.num_rounds)
    round_tec = task_tec.sum(axis=1) + changes
    return NetworkEvaluation(
        tec=float(round_tec.sum()),
        delay_s=float(delays.sum()),
        energy_j=float(energies.sum()),
        delay_by_cause_s=dict(zip(costs.DELAY_CAUSES, delays.sum(axis=0).tolist(), strict=True)),
        energy_by_cause_j=dict(zip(ENERGY_CAUSES, energies.sum(axis=0).tolist(), strict=True)),
        offload_share=offloaded / max(network.num_tasks, 1),
        hit_rate=int(np.count_nonzero(hit)) / max(offloaded, 1),
        hit=frozen(hit),
        task_tec=frozen(task_tec),
        switching_tec=system.switching_cost * len(entries),
        prefetch_tec=float(prefetching.sum()),
        cache_changes=len(entries),
        prefetches=int(np.count_nonzero(prefetched)),
        fairness=_jain(task_tec.sum(axis=0), network.active.sum(axis=0)),
        user_tec=frozen(task_tec.sum(axis=0)),
        user_delay_s=frozen(delays.sum(axis=1)),
        user_energy_j=frozen(energies.sum(axis=1)),
        round_tec=frozen(round_tec),
    )


def network_tec_by_cause(network: Network, cost: NetworkEvaluation) -> dict[str, float]:
    """Each cause's weighted delay and energy, and the two costs of changing the caches."""
    changes = {"switching": cost.switching_tec, "prefetch": cost.prefetch_tec}
    return tec_by_cause(network.system.beta, cost) | changes


def _jain(tec: Floats, tasks: Ints) -> float:
    """Over the users that have any task."""
    each = tec[tasks > 0] / tasks[tasks > 0]
    return float(each.mean() ** 2 / np.mean(each**2)) if each.any() else 1.0


@compiled
def _play(tables: Tables, place: Ints, held: Bools) -> tuple[Floats, Floats]:
    """(U, 12) what each user spent by cause, and (R, U) the TEC of each task."""
    rounds, users = place.shape
    total, task_tec = np.zeros((users, NUM_CAUSES)), np.zeros((rounds, users))
    spent, loads = np.zeros((users, NUM_CAUSES)), np.zeros((3, held.shape[1]))
    source, phones = np.zeros(users, np.int64), np.zeros(users, np.int64)
    for at in range(rounds + 1):
        row = min(at, rounds - 1)
        here = place[at] if at < rounds else phones
        costs.charge_round(tables, at, source, here, held[row], loads, spent)
        for user in range(users):
            if tables.tasks[at, user, ACTIVE]:
                source[user] = here[user]
                task_tec[row, user] += weighed(tables, spent[user])
                for cause in range(NUM_CAUSES):
                    total[user, cause] += spent[user, cause]
    return total, task_tec


def evaluate_many(network: Network, places: ArrayLike, cache: ArrayLike | None) -> Floats:
    """Serve `mec_gym.evaluate_many`."""
    given, (rounds, users) = as_array(places), network.active.shape
    if given.shape[1:] != (rounds, users) or given.dtype.kind not in "biuf":
        wanted = f"(candidates, {rounds}, {users})"
        raise InputError(f"places must be numbers of shape {wanted}, not {given.shape}")
    given = np.where(network.active, given, 0)
    if not np.isin(given, range(1 + network.num_servers)).all():
        last = network.num_servers
        raise InputError(f"a place is 0 for the phone, or from 1 to {last} for a server")
    shape = (len(given), rounds, network.num_servers, network.num_programs)
    held = np.zeros((1, *shape[1:]), np.bool_) if cache is None else bits("cache", cache, shape)
    plans = enumerate(given.astype(np.int64))
    return np.array([_tec(network.costs, place, held[index % len(held)]) for index, place in plans])


@compiled
def _tec(tables: Tables, place: Ints, held: Bools) -> float:
    """It is infinite if the caches are not feasible."""
    (rounds, users), (_, servers, programs) = place.shape, held.shape
    spent, loads = np.zeros((users, NUM_CAUSES)), np.zeros((3, servers))
    source, tec = np.zeros(users, np.int64), 0.0
    for at in range(rounds + 1):
        here = place[at] if at < rounds else np.zeros(users, np.int64)
        costs.charge_round(tables, at, source, here, held[min(at, rounds - 1)], loads, spent)
        for user in range(users):
            source[user] = here[user] if tables.tasks[at, user, ACTIVE] else source[user]
            tec += weighed(tables, spent[user])
        for server in range(servers if at < rounds else 0):
            entry, used = costs.entry_costs(tables, at - 1, server, place[at - 1]), 0.0
            for program in range(programs):
                if held[at, server, program]:
                    used += tables.programs[program, SIZE]
                    if at == 0 or tables.installed[server, program]:
                        return np.inf
                    tec += 0.0 if held[at - 1, server, program] else entry[program]
            if used > tables.servers[server, LIMIT]:
                return np.inf
    return tec
