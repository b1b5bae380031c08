"""The instance file: JSON, format `mec-gym-instance`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mec_gym.base.checks import one_of
from mec_gym.base.encodings import decode
from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath, about, check_format, read_bytes, write_file
from mec_gym.model.instance import TASK_COLUMNS, Instance, Program
from mec_gym.model.system import SYSTEM_PARAMETERS, System

FORMAT = "mec-gym-instance"
VERSION = 1
MAX_FILE_BYTES = 2**30


def load_instance(path: FilePath) -> Instance:
    """Read an instance file.

    Raises:
        InputError: Naming the file, the place in it and the cause.
    """
    with about(path):
        document = _parse(decode(read_bytes(path, MAX_FILE_BYTES)))
        for name in document.system:
            one_of("system parameter", name, SYSTEM_PARAMETERS)
        if missing := [name for name in SYSTEM_PARAMETERS if name not in document.system]:
            raise InputError(f"system lacks {', '.join(missing)}")
        source = document.source or {}
        instance = Instance(
            system=System(**document.system),
            programs=[Program(**dict(program)) for program in document.programs],
            **dict(document.tasks),
            result_bits=document.result.bits,
            result_channel_gain=document.result.channel_gain,
            source={"note": source} if isinstance(source, str) else source,
        )
        _ = instance.costs  # an overflow is reported now, with the file's name
    return instance


def load_instances(path: FilePath) -> tuple[Instance, ...]:
    """Read one instance file, or a folder of them in order of name."""
    with about(path):
        folder = Path(path)
        files = sorted(folder.glob("[!.]*.json")) if folder.is_dir() else [folder]
        if not files:
            parts = [str(folder / name) for name in ("train", "test") if (folder / name).is_dir()]
            hint = f"; choose {' or '.join(parts)}" if parts else ""
            raise InputError(f"the folder holds no instance files (*.json){hint}")
    return tuple(load_instance(file) for file in files)


def save_instance(instance: Instance, path: FilePath) -> None:
    """Write an instance file, atomically. Loading it gives an equal instance."""
    import pydantic_core

    document = {
        "format": FORMAT,
        "version": VERSION,
        "system": {name: getattr(instance.system, name) for name in SYSTEM_PARAMETERS},
        "programs": [asdict(program) for program in instance.programs],
        "tasks": {name: getattr(instance, name).tolist() for name in TASK_COLUMNS},
        "result": {"bits": instance.result_bits, "channel_gain": instance.result_channel_gain},
    }
    if instance.source:
        document["source"] = instance.source
    try:
        parts = [b' "%s": %s' % (k.encode(), pydantic_core.to_json(v)) for k, v in document.items()]
    except pydantic_core.PydanticSerializationError as error:
        raise InputError(f"{path}: the instance's names or source are not JSON: {error}") from None
    write_file(path, b"{\n" + b",\n".join(parts) + b"\n}\n")


def _parse(text: str) -> Any:
    if not text.lstrip().startswith("{"):
        raise InputError("not an instance file, which is a JSON object; for a trace, use import")
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: invalid JSON ({error.msg})"
        ) from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"invalid JSON ({error})") from None
    check_format(data, FORMAT, VERSION)
    from mec_gym.model.instance_schema import validate

    return validate(data)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"the key {key!r} appears twice")
        entries[key] = value
    return entries
