"""Where episodes come from: a scenario to draw from, or given instances."""

import hashlib
import os
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from mec_gym.base.checks import MAX_TASKS, whole
from mec_gym.base.errors import InputError, check_keywords
from mec_gym.base.files import FilePath
from mec_gym.model.documents import instance_files
from mec_gym.model.instance import Instance
from mec_gym.model.instance_file import load_instance
from mec_gym.model.system import SYSTEM_PARAMETERS
from mec_gym.scenarios.generation import generate
from mec_gym.scenarios.lookup import ScenarioLike, get_scenario
from mec_gym.scenarios.scenario import PARAMETERS, Scenario, describe, per_program

InstancesLike = Instance | FilePath | Sequence[Instance | FilePath]

_PROGRAM_FIELDS = {"generation_s": "generation_s", "program_size": "size"}


@dataclass(frozen=True)
class Problem:
    """Either `scenario` or a non-empty `instances`, and how far ahead an agent sees."""

    scenario: Scenario | None
    instances: tuple[Any, ...]
    lookahead: int

    is_network: ClassVar[bool] = False
    _COUNTS: ClassVar[tuple[str, ...]] = ("programs",)  # which all episodes share
    _SYSTEM: ClassVar[tuple[str, ...]] = SYSTEM_PARAMETERS

    @classmethod
    def drawn(cls, scenario: Any) -> Self:
        """The problem of drawing from a scenario."""
        return cls(scenario, (), scenario.lookahead)

    @classmethod
    def given(cls, instances: Sequence[Any], parameters: Mapping[str, Any]) -> Self:
        """The problem of playing these instances, with some parameters changed."""
        changes = dict(parameters)
        lookahead = whole("lookahead", changes.pop("lookahead", 0), 0, MAX_TASKS)
        for part in cls._COUNTS:
            counts = sorted({len(getattr(each, part)) for each in instances})
            if len(counts) > 1:
                raise InputError(f"the instances must have the same number of {part}, not {counts}")
        for name, value in changes.items():
            instances = [each.replace(**cls._change(each, name, value)) for each in instances]
        return cls(None, tuple(instances), lookahead)

    @classmethod
    def _change(cls, instance: Any, name: str, value: Any) -> dict[str, Any]:
        """The fields of a given instance that a parameter changes."""
        if name in cls._SYSTEM:
            return {"system": replace(instance.system, **{name: value})}
        if name not in _PROGRAM_FIELDS:
            raise InputError(f"{name} only shapes generated instances; this one is given")
        count = instance.num_programs
        pairs = zip(
            instance.programs, np.broadcast_to(per_program(name, value, count), count), strict=True
        )
        return {"programs": [replace(each, **{_PROGRAM_FIELDS[name]: new}) for each, new in pairs]}

    @property
    def num_programs(self) -> int:
        """N, which all episodes share."""
        return (self.scenario or self.instances[0]).num_programs

    def instance(self, seed: int) -> Any:
        """The instance that a seed names; given instances take turns."""
        if self.scenario is not None:
            return self._generate(seed)
        return self.instances[seed % len(self.instances)]

    def _generate(self, seed: int) -> Any:
        return generate(self.scenario, seed)

    def describe(self) -> dict[str, Any]:
        """JSON data that tells this problem from any other."""
        if self.scenario is not None:
            return describe(self.scenario)
        prints = "".join(instance.fingerprint() for instance in self.instances)
        return {
            "instances": len(self.instances),
            "fingerprint": hashlib.sha256(prints.encode()).hexdigest()[:16],
            "lookahead": self.lookahead,
        }

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that make an environment of this problem."""
        if self.scenario is not None:
            return {"scenario": self.scenario}
        return {"instance": self.instances, "lookahead": self.lookahead}


def get_problem(
    scenario: ScenarioLike | None = None, instance: InstancesLike | None = None, **parameters: Any
) -> Problem:
    """Settle the arguments that the single user's environments and commands share."""
    if instance is None:
        return Problem.drawn(get_scenario(scenario, **parameters))
    given = gather(scenario, instance, load_instance, Instance)
    check_keywords(parameters, PARAMETERS)
    return Problem.given(given, parameters)


def gather(
    scenario: object, given: object, load: Callable[[FilePath], Any], kind: Any
) -> list[Any]:
    """The instances of this kind that an object, a file, a folder or a list of them holds."""
    if scenario is not None:
        raise InputError("give a scenario or an instance, not both")
    if isinstance(given, kind):
        return [given]
    if isinstance(given, str | os.PathLike):
        return [load(file) for file in instance_files(given)]
    if isinstance(given, list | tuple) and given:
        return [instance for part in given for instance in gather(None, part, load, kind)]
    raise InputError(
        "instance must be an Instance, a path, or a non-empty list of them, "
        f"not {reprlib.repr(given)}"
    )
