"""A network's plan as a spreadsheet, as JSON data and as printed text."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mec_gym.core.files import FilePath
from mec_gym.core.text import write_csv
from mec_gym.network.model.evaluation import NetworkEvaluation, evaluate_network
from mec_gym.network.model.instance import Network
from mec_gym.network.model.plan import NetworkPlan

_HEADER = ("round", "user", "program", "cell", "place", "server", "hit", "tec", "cache")


def save_network_csv(network: Network, plan: NetworkPlan, path: FilePath) -> None:
    """One row per task. `cache` is what its server held, or its cell if it ran on the phone."""
    cost, names = evaluate_network(network, plan), [each.name for each in network.programs]

    def rows() -> Iterator[tuple[object, ...]]:
        for at, user in np.argwhere(network.active).tolist():
            place, cell = int(plan.place[at, user]), int(network.cell[at, user])
            server = place - 1 if place else cell
            held = plan.cache[at][server] if plan.held.size else ()
            yield (
                *(at, network.users[user].name, names[network.program[at, user]]),
                *(
                    network.servers[cell].name,
                    place,
                    network.servers[server].name if place else None,
                ),
                *(int(cost.hit[at, user]), float(cost.task_tec[at, user])),
                " | ".join(names[program] for program in held),
            )

    write_csv(path, _HEADER, rows())


def plan_data(network: Network, plan: NetworkPlan) -> dict[str, Any]:
    """What `solve --json` gives of the plan."""
    cost, empty = evaluate_network(network, plan), [[()] * network.num_servers] * network.num_rounds
    return {
        **{key: getattr(cost, key) for key in ("switching_tec", "prefetch_tec", "cache_changes")},
        "user_tec": cost.user_tec.tolist(),
        "place": (plan.place * network.active).tolist(),
        "cache": plan.cache if plan.held.size else empty,
    }


def remarks(cost: NetworkEvaluation) -> list[str]:
    """The lines that `solve` prints on the caches and the users."""
    return [
        f"Caches  {cost.cache_changes:,} entries, {cost.prefetches:,} of them prefetched; "
        f"TEC of switching {cost.switching_tec:.6g}, of prefetching {cost.prefetch_tec:.6g}",
        f"Users   {len(cost.user_tec):,}: TEC from {cost.user_tec.min():.6g} "
        f"to {cost.user_tec.max():.6g}",
    ]
