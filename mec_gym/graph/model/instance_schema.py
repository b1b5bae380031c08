"""The shape of a graph file. It is imported on first use, since pydantic is slow to load."""

from typing import Annotated, Any

import pydantic

from mec_gym.model.instance_schema import Column, Part, ProgramPart


class GraphTasksPart(Part):
    program: Column
    cycles: Column
    channel_gain: Column
    input_bits: Column
    output_bits: Column
    parents: Annotated[list[Column], pydantic.FailFast()]


class JobPart(Part):
    result_channel_gain: float
    tasks: GraphTasksPart


class GraphDocument(Part):
    format: str
    version: float
    system: dict[str, Any]
    programs: Annotated[list[ProgramPart], pydantic.FailFast()]
    jobs: Annotated[list[JobPart], pydantic.FailFast()]
    source: dict[str, Any] | str | None = None
