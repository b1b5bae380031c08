"""The shape of a network file. It is imported on first use, since pydantic is slow to load."""

from typing import Annotated, Any

import pydantic

from mec_gym.model.instance_schema import Column, Part, ProgramPart, ResultPart, TasksPart


class _Server(Part):
    name: str
    cache_capacity: float
    cpu_hz: float
    backhaul_bps: float
    installed: Column


class _Program(ProgramPart):
    public: bool


class _Tasks(TasksPart):
    round: Column
    cell: Column


class _Result(ResultPart):
    cell: float


class _User(Part):
    name: str
    tasks: _Tasks
    result: _Result


class Document(Part):
    format: str
    version: float
    system: dict[str, float]
    servers: Annotated[list[_Server], pydantic.FailFast()]
    programs: Annotated[list[_Program], pydantic.FailFast()]
    rounds: float
    users: Annotated[list[_User], pydantic.FailFast()]
    source: dict[str, Any] | str | None = None
