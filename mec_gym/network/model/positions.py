"""Where the sites and users of an imported network are. Its `source` keeps that under "map".

The network's own costs do not depend on it, but a slotted cost function may. `sites_m` has a point
for each site, and `users_m` has a list for each user: one point per task, or one for all of them.
"""

from typing import Any

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.core.errors import InputError
from mec_gym.network.model.instance import Network


def as_map(sites: Floats, users: list[Floats]) -> dict[str, Any]:
    """The entry of `source`, to a centimetre."""
    paths = [points[:1] if (points == points[:1]).all() else points for points in users]
    return {
        "sites_m": sites.round(2).tolist(),
        "users_m": [each.round(2).tolist() for each in paths],
    }


def cut_map(network: Network, start: int, stop: int) -> dict[str, Any]:
    """The part of `source` that changes when only these rounds are kept."""
    try:
        sites, paths = _points(network)
    except InputError:
        return {}
    kept = (slice(*np.searchsorted(user.round, [start, stop])) for user in network.users)
    return {"map": as_map(sites, [path[part] for path, part in zip(paths, kept, strict=True)])}


def distances_m(network: Network) -> Floats:
    """(R, U, S) from each task to each server. A cloud has no place, and is infinitely far."""
    sites, paths = _points(network)
    points = np.zeros((network.num_rounds, network.num_users, 1, 2))
    for index, (user, path) in enumerate(zip(network.users, paths, strict=True)):
        points[user.round, index, 0] = path
    clouds = ((0, 0), (0, 0), (0, network.num_servers - len(sites)))
    return np.pad(np.linalg.norm(points - sites, axis=-1), clouds, constant_values=np.inf)


def _points(network: Network) -> tuple[Floats, list[Floats]]:
    """The sites' points, and for each user those of its tasks."""
    try:
        entry = network.source["map"]
        sites = np.array(entry["sites_m"], np.float64).reshape(-1, 2)[: network.num_servers]
        return sites, [
            np.broadcast_to(np.array(path, np.float64).reshape(-1, 2), (len(user.round), 2))
            for user, path in zip(network.users, entry["users_m"], strict=True)
        ]
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "this network keeps no positions, so it has no distances; import it again with --sites "
            "or --positions, and with sites that do not move"
        ) from None
