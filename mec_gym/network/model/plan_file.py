"""A network's plan as a spreadsheet."""

from collections.abc import Iterator

import numpy as np

from mec_gym.base.files import FilePath
from mec_gym.base.text import write_csv
from mec_gym.network.model.evaluation import evaluate_network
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
