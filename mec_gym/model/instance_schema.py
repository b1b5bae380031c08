"""The shape of an instance file. It is imported on first use, since pydantic is slow to load."""

from typing import Annotated, Any

import pydantic

from mec_gym.base.errors import InputError

_Column = Annotated[list[float], pydantic.FailFast()]


class _Part(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", strict=True)


class _Program(_Part):
    name: str
    upload_bits: float
    size: float
    generation_s: float


class _Tasks(_Part):
    program: _Column
    input_bits: _Column
    cycles: _Column
    channel_gain: _Column


class _Result(_Part):
    bits: float
    channel_gain: float


class Document(_Part):
    format: str
    version: float
    system: dict[str, float]
    programs: Annotated[list[_Program], pydantic.FailFast()]
    tasks: _Tasks
    result: _Result
    source: dict[str, Any] | str | None = None


def validate(data: object) -> Document:
    """Check the fields and their types, and name the first place at fault."""
    try:
        return Document.model_validate(data)
    except pydantic.ValidationError as invalid:
        problems = sorted(invalid.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
        first = problems[0]
        place = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in first["loc"])
        cause = {
            "extra_forbidden": "unknown field",
            "missing": "this field is missing",
            "model_type": "must be an object",
        }.get(first["type"], first["msg"].replace("Input should", "must"))
        raise InputError(f"{place.lstrip('.')}: {cause}") from None
