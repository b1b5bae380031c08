"""A stretch of a network as a problem of its own, and the plan that uses no server."""

import numpy as np

from mec_gym.model.episodes import result_before
from mec_gym.network.model.instance import Network
from mec_gym.network.model.parts import USER_COLUMNS, User
from mec_gym.network.model.plan import NetworkPlan
from mec_gym.network.model.positions import cut_map


def all_local(network: Network) -> NetworkPlan:
    """Every task runs on its phone."""
    return NetworkPlan(np.zeros(network.active.shape))


def cut(network: Network, start: int, stop: int) -> Network:
    """The rounds from `start` to before `stop`."""
    return network.replace(
        users=[_during(user, start, stop) for user in network.users],
        num_rounds=min(stop, network.num_rounds) - start,
        source={**network.source, **cut_map(network, start, stop), "first_round": start},
    )


def _during(user: User, start: int, stop: int) -> User:
    first, last = np.searchsorted(user.round, [start, stop]).tolist()
    tasks = {name: getattr(user, name)[first:last] for name in USER_COLUMNS}
    cell = user.cell[last] if last < len(user.cell) else user.result_cell
    tasks["round"] = tasks["round"] - start
    return user.replace(**tasks, **result_before(user, last), result_cell=cell)
