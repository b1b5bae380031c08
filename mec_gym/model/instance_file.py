"""The instance file: JSON, format `mec-gym-instance`."""

from typing import Any

from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath, check_format
from mec_gym.model.documents import MAX_FILE_BYTES as MAX_FILE_BYTES
from mec_gym.model.documents import (
    as_source,
    instance_files,
    read_document,
    whole_system,
    write_document,
)
from mec_gym.model.instance import PROGRAM_FIELDS, TASK_COLUMNS, Instance, Program
from mec_gym.model.system import SYSTEM_PARAMETERS, System

FORMAT, NETWORK_FORMAT = "mec-gym-instance", "mec-gym-network"
VERSION = 1


def load_instance(path: FilePath) -> Instance:
    """Read a single user's instance file."""
    return read_document(path, instance_of)


def load_instances(path: FilePath) -> tuple[Instance, ...]:
    """Read one such file, or a folder of them in order of name."""
    return tuple(map(load_instance, instance_files(path)))


def save_instance(instance: Instance, path: FilePath) -> None:
    """Write a single user's instance file."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "system": {name: getattr(instance.system, name) for name in SYSTEM_PARAMETERS},
        "programs": [{k: getattr(each, k) for k in PROGRAM_FIELDS} for each in instance.programs],
        "tasks": {name: getattr(instance, name).tolist() for name in TASK_COLUMNS},
        "result": {"bits": instance.result_bits, "channel_gain": instance.result_channel_gain},
    }
    write_document(path, document, instance.source)


def instance_of(data: dict[str, Any]) -> Instance:
    """The instance that a file's JSON object describes."""
    if data.get("format") == NETWORK_FORMAT:
        raise InputError("this is a network, which MecNetwork-v0 plays; one user is needed here")
    check_format(data, FORMAT, VERSION)
    from mec_gym.model.instance_schema import validate

    document = validate(data)
    instance = Instance(
        system=System(**whole_system(document.system, SYSTEM_PARAMETERS)),
        programs=[Program(**dict(program)) for program in document.programs],
        **dict(document.tasks),
        result_bits=document.result.bits,
        result_channel_gain=document.result.channel_gain,
        source=as_source(document.source),
    )
    _ = instance.costs  # an overflow is reported now, with the file's name
    return instance
