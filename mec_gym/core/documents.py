"""The JSON file around an instance of any model."""

import json
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

from mec_gym.core.checks import one_of
from mec_gym.core.errors import InputError
from mec_gym.core.files import FilePath, about, read_bytes, write_file
from mec_gym.core.models import MODELS, model_of_instance

MAX_FILE_BYTES = 2**30

Built = TypeVar("Built")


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


def read_document(path: FilePath, build: Callable[[dict[str, Any]], Built]) -> Built:
    """What `build` makes of the file's JSON object. Every error names the file."""
    with about(path):
        return build(parse_json(read_bytes(path, MAX_FILE_BYTES)))


def instance_files(path: FilePath) -> list[Path]:
    """The file itself, or a folder's files in order of name."""
    with about(path):
        folder = Path(path)
        files = sorted(folder.glob("[!.]*.json")) if folder.is_dir() else [folder]
        if not files:
            parts = [str(folder / name) for name in ("train", "test") if (folder / name).is_dir()]
            hint = f"; choose {' or '.join(parts)}" if parts else ""
            raise InputError(f"the folder holds no instance files (*.json){hint}")
    return files


def write_document(path: FilePath, document: Mapping[str, Any], source: Mapping[str, Any]) -> None:
    """Write atomically, with a line per key."""
    import pydantic_core

    entries = {**document, "source": source} if source else document
    try:
        parts = [b' "%s": %s' % (k.encode(), pydantic_core.to_json(v)) for k, v in entries.items()]
    except pydantic_core.PydanticSerializationError as error:
        raise InputError(f"{path}: the instance's names or source are not JSON: {error}") from None
    write_file(path, b"{\n" + b",\n".join(parts) + b"\n}\n")


def whole_system(given: dict[str, float], names: Collection[str]) -> dict[str, float]:
    """A file gives every parameter, so that no default decides what it means."""
    for name in given:
        one_of("system parameter", name, names)
    if missing := [name for name in names if name not in given]:
        raise InputError(f"system lacks {', '.join(missing)}")
    return given


def as_source(given: dict[str, Any] | str | None) -> dict[str, Any]:
    """A file's `source`, which may be a plain note."""
    return {"note": given} if given and isinstance(given, str) else dict(given or {})


def parse_json(data: bytes) -> dict[str, Any]:
    """A JSON object, in which no key appears twice."""
    document = None
    try:
        document = json.loads(data, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if error.doc.lstrip().startswith("{"):
            place = f"line {error.lineno}, column {error.colno}"
            raise InputError(f"{place}: invalid JSON ({error.msg})") from None
    except UnicodeDecodeError as error:
        raise InputError(f"byte {error.start:,} is not UTF-8; save the file as UTF-8") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"invalid JSON ({error})") from None
    if not isinstance(document, dict):
        raise InputError("not an instance file, which is a JSON object; for a trace, use import")
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"the key {key!r} appears twice")
        entries[key] = value
    return entries
