"""Instance files of any model, and the single user's format, `mec-gym-instance`."""

from typing import Any

from mec_gym.core.documents import MAX_FILE_BYTES as MAX_FILE_BYTES
from mec_gym.core.documents import (
    as_source,
    instance_files,
    read_document,
    whole_system,
    write_document,
)
from mec_gym.core.errors import InputError
from mec_gym.core.files import FilePath, check_format
from mec_gym.core.models import MODELS, model_of_instance
from mec_gym.model.instance import PROGRAM_FIELDS, TASK_COLUMNS, Instance, Program
from mec_gym.model.system import SYSTEM_PARAMETERS, System

FORMAT = "mec-gym-instance"
VERSION = 1


def load_instance(path: FilePath) -> Any:
    """Read an instance of any model, such as an `Instance` or a `Network`, by the file's format.

    Raises:
        InputError: Naming the file, the place in it and the cause.
    """
    return read_document(path, _by_format)


def load_instances(path: FilePath) -> tuple[Any, ...]:
    """Read one file, or a folder of them in order of name."""
    return tuple(map(load_instance, instance_files(path)))


def save_instance(instance: Any, path: FilePath) -> None:
    """Write an instance of any model, atomically. Loading it gives an equal one."""
    write_document(path, model_of_instance(instance).write(instance), instance.source)


def _by_format(data: dict[str, Any]) -> Any:
    readers = {model.format: model.read for model in MODELS.values() if model.format}
    if not isinstance(named := data.get("format"), str) or named not in readers:
        advice = "" if "format" in data else "; for a trace or a workflow, use import"
        raise InputError(f"format must be {' or '.join(map(repr, readers))}, not {named!r}{advice}")
    instance = readers[named](data)
    _ = instance.costs  # An overflow is reported now, with the file's name.
    return instance


def document_of(instance: Instance) -> dict[str, Any]:
    """The JSON object of a single user's instance."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "system": {name: getattr(instance.system, name) for name in SYSTEM_PARAMETERS},
        "programs": [{k: getattr(each, k) for k in PROGRAM_FIELDS} for each in instance.programs],
        "tasks": {name: getattr(instance, name).tolist() for name in TASK_COLUMNS},
        "result": {"bits": instance.result_bits, "channel_gain": instance.result_channel_gain},
    }


def instance_of(data: dict[str, Any]) -> Instance:
    """The instance that a file's JSON object describes."""
    check_format(data, FORMAT, VERSION)
    from mec_gym.model.instance_schema import validate

    document = validate(data)
    return Instance(
        system=System(**whole_system(document.system, SYSTEM_PARAMETERS)),
        programs=[Program(**dict(program)) for program in document.programs],
        **dict(document.tasks),
        result_bits=document.result.bits,
        result_channel_gain=document.result.channel_gain,
        source=as_source(document.source),
    )
