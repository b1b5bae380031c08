"""The shape of an instance file. It is imported on first use, since pydantic is slow to load."""

from typing import Annotated, Any

import pydantic

from mec_gym.core.errors import InputError

Column = Annotated[list[float], pydantic.FailFast()]


class Part(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", strict=True)


class ProgramPart(Part):
    name: str
    upload_bits: float
    size: float
    generation_s: float


class TasksPart(Part):
    program: Column
    input_bits: Column
    cycles: Column
    channel_gain: Column


class ResultPart(Part):
    bits: float
    channel_gain: float


class Document(Part):
    format: str
    version: float
    system: dict[str, float]
    programs: Annotated[list[ProgramPart], pydantic.FailFast()]
    tasks: TasksPart
    result: ResultPart
    source: dict[str, Any] | str | None = None


def validate(data: object, shape: type[Part] = Document) -> Any:
    """Check the fields and their types, and name the first place at fault."""
    try:
        return shape.model_validate(data)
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
