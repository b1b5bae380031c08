"""Where episodes come from: a scenario to draw from, or given instances."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mec_gym.base.checks import MAX_TASKS, whole
from mec_gym.base.errors import InputError, check_keywords
from mec_gym.base.files import FilePath
from mec_gym.model.instance import Instance
from mec_gym.model.instance_file import load_instances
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
    instances: tuple[Instance, ...]
    lookahead: int

    @property
    def num_programs(self) -> int:
        """N, which all episodes share."""
        return (self.scenario or self.instances[0]).num_programs

    def instance(self, seed: int) -> Instance:
        """The instance that a seed names; given instances take turns."""
        if self.scenario is not None:
            return generate(self.scenario, seed)
        return self.instances[seed % len(self.instances)]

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
    """Settle the arguments that the environments and the commands share."""
    if instance is None:
        chosen = get_scenario(scenario, **parameters)
        return Problem(chosen, (), chosen.lookahead)
    if scenario is not None:
        raise InputError("give a scenario or an instance, not both")
    check_keywords(parameters, PARAMETERS)
    lookahead = whole("lookahead", parameters.pop("lookahead", 0), 0, MAX_TASKS)
    instances = tuple(_changed(each, parameters) for each in _gather(instance))
    counts = sorted({each.num_programs for each in instances})
    if len(counts) > 1:
        raise InputError(f"the instances must have the same number of programs, not {counts}")
    return Problem(None, instances, lookahead)


def _gather(given: object) -> list[Instance]:
    if isinstance(given, Instance):
        return [given]
    if isinstance(given, str | os.PathLike):
        return list(load_instances(given))
    if isinstance(given, list | tuple) and given:
        return [instance for part in given for instance in _gather(part)]
    raise InputError("instance must be an Instance, a path, or a non-empty list of them")


def _changed(instance: Instance, parameters: dict[str, Any]) -> Instance:
    system, programs = instance.system, instance.programs
    for name, value in parameters.items():
        if name in SYSTEM_PARAMETERS:
            system = replace(system, **{name: value})
        elif name in _PROGRAM_FIELDS:
            values = np.broadcast_to(per_program(name, value, len(programs)), len(programs))
            programs = [
                replace(program, **{_PROGRAM_FIELDS[name]: each})
                for program, each in zip(programs, values, strict=True)
            ]
        else:
            raise InputError(f"{name} only shapes generated instances; this one is given")
    return instance.replace(system=system, programs=programs) if parameters else instance
