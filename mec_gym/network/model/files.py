"""A network's files: the format `mec-gym-network`, and a plan as a spreadsheet, JSON or text."""

from dataclasses import asdict
from typing import Any

import numpy as np

from mec_gym.core.documents import whole_system
from mec_gym.core.files import FilePath
from mec_gym.core.models import Format
from mec_gym.model.files import PROGRAM_SHAPE
from mec_gym.model.instance import Program
from mec_gym.multiuser.plan import lists_of, save_tasks_csv
from mec_gym.multiuser.users import USER_COLUMNS, Server, User
from mec_gym.network.model.evaluation import NetworkEvaluation, evaluate_network
from mec_gym.network.model.instance import Network
from mec_gym.network.model.plan import NetworkPlan, check_plan
from mec_gym.network.model.system import NETWORK_SYSTEM_PARAMETERS, NetworkSystem

_SERVER = {"name": str, "cache_capacity": float, "cpu_hz": float, "backhaul_bps": float}
_RESULT = {"bits": float, "channel_gain": float, "cell": float}
_SHAPE = {
    "system": dict[str, float],
    "servers": [{**_SERVER, "installed": [float]}],
    "programs": [{**PROGRAM_SHAPE, "public": bool}],
    "rounds": float,
    "users": [{"name": str, "tasks": {key: [float] for key in USER_COLUMNS}, "result": _RESULT}],
}


def _read(document: Any) -> Network:
    users = [
        User(name=user.name, **dict(user.tasks), **{f"result_{k}": v for k, v in user.result})
        for user in document.users
    ]
    return Network(
        system=NetworkSystem(**whole_system(document.system, NETWORK_SYSTEM_PARAMETERS)),
        servers=[Server(**dict(server)) for server in document.servers],
        programs=[Program(**dict(program)) for program in document.programs],
        users=users,
        num_rounds=document.rounds,
        source=document.source,
    )


def _write(network: Network) -> dict[str, Any]:
    return {
        "system": asdict(network.system),
        "servers": [asdict(server) for server in network.servers],
        "programs": [asdict(program) for program in network.programs],
        "rounds": network.num_rounds,
        "users": [_user_entry(user) for user in network.users],
    }


def _user_entry(user: User) -> dict[str, Any]:
    tasks = {key: getattr(user, key).tolist() for key in USER_COLUMNS}
    result = {key: getattr(user, f"result_{key}") for key in _RESULT}
    return {"name": user.name, "tasks": tasks, "result": result}


FORMAT = Format("mec-gym-network", _SHAPE, _read, _write)


def save_plan_csv(network: Network, plan: NetworkPlan, path: FilePath) -> None:
    """One row per task. `cache` is what its server held, or its cell if it ran on the phone."""
    cost, place = evaluate_network(network, plan), plan.place * network.active
    servers = np.array([None, *network.names.servers], object)  # by place
    where = {"cell": servers[1 + network.cell], "place": place, "server": servers[place]}
    columns = where | {"hit": cost.hit.astype(int), "tec": cost.task_tec}
    save_tasks_csv(path, network, plan, columns, np.where(place, place - 1, network.cell))


def plan_data(network: Network, plan: NetworkPlan) -> dict[str, Any]:
    """What `solve --json` gives of the plan."""
    cost, (place, held, *_) = evaluate_network(network, plan), check_plan(network, plan)
    keys = ("switching_tec", "prefetch_tec", "cache_changes")
    lists = {"user_tec": cost.user_tec.tolist(), "place": place.tolist(), "cache": lists_of(held)}
    return {key: getattr(cost, key) for key in keys} | lists


def remarks(cost: NetworkEvaluation) -> list[str]:
    """The lines that `solve` prints on the caches and the users."""
    return [
        f"Caches  {cost.cache_changes:,} entries, {cost.prefetches:,} of them prefetched; "
        f"TEC of switching {cost.switching_tec:.6g}, of prefetching {cost.prefetch_tec:.6g}",
        f"Users   {len(cost.user_tec):,}: TEC from {cost.user_tec.min():.6g} "
        f"to {cost.user_tec.max():.6g}",
    ]
