"""Reading and writing instance files. Each model describes its own in a `Format`."""

import json
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from mec_gym.core.checks import one_of
from mec_gym.core.errors import InputError
from mec_gym.core.files import FilePath, about, check_format, read_bytes, write_file
from mec_gym.core.models import MODELS, Format, model_of_instance

if TYPE_CHECKING:
    from pydantic import BaseModel

MAX_FILE_BYTES = 2**30


def load_instance(path: FilePath) -> Any:
    """Read an instance of any model, such as an `Instance` or a `Network`, by the file's format.

    Raises:
        InputError: Naming the file, the place in it and the cause.
    """
    formats = {model.format.name: model.format for model in MODELS.values() if model.format}
    with about(path):
        data = parse_json(read_bytes(path, MAX_FILE_BYTES))
        if not isinstance(name := data.get("format"), str) or name not in formats:
            advice = "" if "format" in data else "; for a trace or a workflow, use import"
            known = " or ".join(map(repr, formats))
            raise InputError(f"format must be {known}, not {name!r}{advice}")
        form = formats[name]
        check_format(data, name, form.version)
        for migrate in form.migrations[int(data["version"]) - 1 :]:
            data = migrate(data)
        instance = form.read(checked_document(form, data))
        _ = instance.costs  # An overflow is reported now, with the file's name.
    return instance


def load_instances(path: FilePath) -> tuple[Any, ...]:
    """Read one file, or a folder of them in order of name."""
    with about(path):
        folder = Path(path)
        files = sorted(folder.glob("[!.]*.json")) if folder.is_dir() else [folder]
        if not files:
            parts = [str(folder / name) for name in ("train", "test") if (folder / name).is_dir()]
            hint = f"; choose {' or '.join(parts)}" if parts else ""
            raise InputError(f"the folder holds no instance files (*.json){hint}")
    return tuple(map(load_instance, files))


def save_instance(instance: Any, path: FilePath) -> None:
    """Write an instance of any model, atomically. Loading it gives an equal one."""
    from pydantic_core import PydanticSerializationError, to_json

    if (form := model_of_instance(instance).format) is None:
        raise InputError("this model has no file format")
    entries = {"format": form.name, "version": form.version} | form.write(instance)
    if instance.source:
        entries["source"] = instance.source
    try:
        lines = [b' "%s": %s' % (key.encode(), to_json(value)) for key, value in entries.items()]
    except PydanticSerializationError as error:
        raise InputError(f"{path}: the instance's names or source are not JSON: {error}") from None
    write_file(path, b"{\n" + b",\n".join(lines) + b"\n}\n")


def checked_document(form: Format, data: dict[str, Any]) -> Any:
    """The entries of the newest version as attributes. A plain note in `source` becomes a dict."""
    entries = {key: value for key, value in data.items() if key not in ("format", "version")}
    document = validate(form.tidy(entries), _document_type(form))
    source = document.source or {}
    document.source = {"note": source} if isinstance(source, str) else source
    return document


def validate(data: object, shape: "type[BaseModel]") -> Any:
    """Check the fields and their types, and name the first place at fault."""
    from pydantic import ValidationError

    try:
        return shape.model_validate(data)
    except ValidationError as invalid:
        # A misspelt field is both unknown and missing, and its own spelling is the better hint.
        first = min(invalid.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in first["loc"])
        cause = {
            "extra_forbidden": "unknown field",
            "missing": "this field is missing",
            "model_type": "must be an object",
        }.get(first["type"], first["msg"].replace("Input should", "must"))
        raise InputError(f"{place.lstrip('.')}: {cause}") from None


@cache
def _document_type(form: Format) -> Any:
    return _type_of({**form.shape, "source": (dict[str, Any] | str | None, None)})


def _type_of(shape: Any) -> Any:
    """The pydantic type of a `Format`'s shape. It is built on first use: pydantic loads slowly."""
    import pydantic

    if isinstance(shape, list):
        return Annotated[list[_type_of(shape[0])], pydantic.FailFast()]  # type: ignore[misc]
    if not isinstance(shape, dict):
        return shape
    fields: dict[str, Any] = {}
    for name, entry in shape.items():
        inner, default = entry if isinstance(entry, tuple) else (entry, ...)
        fields[name] = _type_of(inner), default
    config = pydantic.ConfigDict(extra="forbid", strict=True)
    return pydantic.create_model("Part", __config__=config, **fields)


def whole_system(given: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """A file gives every parameter, so that no default decides what it means."""
    for name in given:
        one_of("system parameter", name, names)
    if missing := [name for name in names if name not in given]:
        raise InputError(f"system lacks {', '.join(missing)}")
    return given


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
