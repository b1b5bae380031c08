"""Instance files of any model, and the single user's format, `mec-gym-instance`."""

from typing import Any

from mec_gym.core.documents import (
    as_source,
    whole_system,
)
from mec_gym.core.files import check_format
from mec_gym.model.instance import PROGRAM_FIELDS, TASK_COLUMNS, Instance, Program
from mec_gym.model.system import SYSTEM_PARAMETERS, System

FORMAT = "mec-gym-instance"
VERSION = 1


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
