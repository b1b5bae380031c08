"""The network file: JSON, format `mec-gym-network`."""

from dataclasses import asdict
from typing import Any

from mec_gym.base.files import FilePath, check_format
from mec_gym.model.documents import as_source, read_document, whole_system, write_document
from mec_gym.model.instance import Instance, Program
from mec_gym.model.instance_file import FORMAT as SINGLE_FORMAT
from mec_gym.model.instance_file import NETWORK_FORMAT, instance_of
from mec_gym.network.model.instance import Network
from mec_gym.network.model.parts import RESULT_FIELDS, USER_COLUMNS, Server, User
from mec_gym.network.model.system import NETWORK_SYSTEM_PARAMETERS, NetworkSystem

VERSION = 1


def load_either(path: FilePath) -> Instance | Network:
    """Read a file of either model, by its format."""
    return read_document(path, _either_of)


def save_network(network: Network, path: FilePath) -> None:
    """Write a network file."""
    users = [
        {
            "name": user.name,
            "tasks": {name: getattr(user, name).tolist() for name in USER_COLUMNS},
            "result": {name: getattr(user, f"result_{name}") for name in RESULT_FIELDS},
        }
        for user in network.users
    ]
    document = {
        "format": NETWORK_FORMAT,
        "version": VERSION,
        "system": asdict(network.system),
        "servers": [asdict(server) for server in network.servers],
        "programs": [asdict(program) for program in network.programs],
        "rounds": network.num_rounds,
        "users": users,
    }
    write_document(path, document, network.source)


def _either_of(data: dict[str, Any]) -> Instance | Network:
    """A file of neither format is refused as the one that it looks like."""
    named = data.get("format")
    is_network = named == NETWORK_FORMAT or (named != SINGLE_FORMAT and "users" in data)
    return _network_of(data) if is_network else instance_of(data)


def _network_of(data: dict[str, Any]) -> Network:
    check_format(data, NETWORK_FORMAT, VERSION)
    from mec_gym.model.instance_schema import validate
    from mec_gym.network.model.instance_schema import Document

    document = validate(data, Document)
    users = [
        User(name=user.name, **dict(user.tasks), **{f"result_{k}": v for k, v in user.result})
        for user in document.users
    ]
    network = Network(
        system=NetworkSystem(**whole_system(document.system, NETWORK_SYSTEM_PARAMETERS)),
        servers=[Server(**dict(server)) for server in document.servers],
        programs=[Program(**dict(program)) for program in document.programs],
        users=users,
        num_rounds=document.rounds,
        source=as_source(document.source),
    )
    _ = network.costs  # an overflow is reported now, with the file's name
    return network
