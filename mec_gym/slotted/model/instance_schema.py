"""The shape of a slotted file. It is imported on first use, since pydantic is slow to load.

A table has the type Any here, because `tabulation` checks it and can name the slot at fault.
"""

from typing import Annotated, Any, Literal

import pydantic

from mec_gym.model.instance_schema import Part


class _User(Part):
    name: str
    delay_weight: float
    energy_weight: float


class _Program(Part):
    name: str
    size: float


class _Server(Part):
    name: str
    cache_capacity: float
    entry_cost: Any = 0
    holding_cost: Any = 0


class _Resource(Part):
    name: str
    sharing: Literal["equal", "optimal"]


class _Tasks(Part):
    program: Any = 0
    deadline_s: Any = None


class _Load(Part):
    resource: Any = 0
    seconds: Any = 0
    watts: Any = 0


class _Option(Part):
    name: str
    server: Any = None
    program: Any = None
    allowed: Any = True
    delay_s: Any = 0
    energy_j: Any = 0
    price: Any = 0
    loads: Annotated[list[_Load], pydantic.FailFast()] = pydantic.Field(default_factory=list)


class SlottedDocument(Part):
    format: str
    version: float
    slots: float
    update_every: float
    instant_caching: bool
    late_cost: Any = 0
    users: Annotated[list[_User], pydantic.FailFast()]
    programs: Annotated[list[_Program], pydantic.FailFast()]
    servers: Annotated[list[_Server], pydantic.FailFast()] = pydantic.Field(default_factory=list)
    resources: Annotated[list[_Resource], pydantic.FailFast()] = pydantic.Field(
        default_factory=list
    )
    tasks: _Tasks
    options: Annotated[list[_Option], pydantic.FailFast()]
    features: dict[str, Any] = pydantic.Field(default_factory=dict)
    source: dict[str, Any] | str | None = None
