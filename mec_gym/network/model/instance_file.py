"""The network file: JSON, format `mec-gym-network`."""

from dataclasses import asdict
from typing import Any

from mec_gym.core.documents import as_source, whole_system
from mec_gym.core.files import check_format
from mec_gym.model.instance import Program
from mec_gym.network.model.instance import Network
from mec_gym.network.model.parts import RESULT_FIELDS, USER_COLUMNS, Server, User
from mec_gym.network.model.system import NETWORK_SYSTEM_PARAMETERS, NetworkSystem

FORMAT = "mec-gym-network"
VERSION = 1


def document_of(network: Network) -> dict[str, Any]:
    """The JSON object of a network."""
    users = [
        {
            "name": user.name,
            "tasks": {name: getattr(user, name).tolist() for name in USER_COLUMNS},
            "result": {name: getattr(user, f"result_{name}") for name in RESULT_FIELDS},
        }
        for user in network.users
    ]
    return {
        "format": FORMAT,
        "version": VERSION,
        "system": asdict(network.system),
        "servers": [asdict(server) for server in network.servers],
        "programs": [asdict(program) for program in network.programs],
        "rounds": network.num_rounds,
        "users": users,
    }


def network_of(data: dict[str, Any]) -> Network:
    """The network that a file's JSON object describes."""
    check_format(data, FORMAT, VERSION)
    from mec_gym.model.instance_schema import validate
    from mec_gym.network.model.instance_schema import Document

    document = validate(data, Document)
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
        source=as_source(document.source),
    )
