"""A scenario is every parameter needed to turn a seed into an instance. The suite names some."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np

from mec_gym.core.checks import MAX_PROGRAMS, MAX_TASKS, column, number, one_of, whole
from mec_gym.core.errors import InputError, UnknownKeyword, check_keywords
from mec_gym.core.lookup import ScenarioLike, find_scenario
from mec_gym.core.models import MODELS
from mec_gym.core.problem import Problem
from mec_gym.model.system import SYSTEM_PARAMETERS, System
from mec_gym.scenarios.channels import CHANNELS, Channel, ChannelSettings
from mec_gym.scenarios.workloads import WORKLOADS, Workload, WorkloadSettings

PER_PROGRAM = ("generation_s", "program_size")  # one value for all, or one for each
LIGHT_SPEED_M_PER_S = 3e8  # as in section VI
_PROGRAM_FIELDS = {"generation_s": "generation_s", "program_size": "size"}


@dataclass(frozen=True, kw_only=True)
class Scenario(System, WorkloadSettings, ChannelSettings):
    """The system's parameters plus how instances are drawn. Defaults are the paper's Table I.

    Attributes:
        num_tasks, num_programs: M and N.
        lookahead: How many later tasks the observation shows.
        generation_s, program_size: D_j and c_j: one number for all, or one per program.
        min_upload_bits, max_upload_bits: s_j is uniform between these.
        min_input_bits, max_input_bits: O_i likewise.
        min_cycles, max_cycles: L_i likewise.
        workload: `markov`, `pipeline`, `zipf`, `shuffled`, `drift`, or a function
            `(rng, num_tasks, num_programs)` that returns each task's program index.
        repeat_probability: The chance that a task repeats the last program (not in `pipeline`).
        pipeline_probability: In `pipeline`, the chance that program j + 1 follows program j.
        zipf_exponent: In `zipf`, `shuffled` and `drift`, rank k has weight k ** -zipf_exponent.
        drift_tasks: In `drift`, the ranking moves on by one program after this many tasks.
        channel: `rician`, or a function `(rng, count)` that returns `count` linear gains.
        distance_m, path_loss_exponent, antenna_gain, carrier_hz: d_M, d_e, A_d and f_c.
        line_of_sight: The share of the mean gain that does not fade.
        fading_correlation: The correlation of the scattered signal from one task to the next.

    >>> Scenario(num_programs=8).replace(beta=0.2).system.beta
    0.2
    """

    is_network: ClassVar[bool] = False

    num_tasks: int = 400
    num_programs: int = 6
    lookahead: int = 0
    generation_s: float | Sequence[float] = 3.0
    program_size: float | Sequence[float] = 1.0
    min_upload_bits: float = 0.5e6
    max_upload_bits: float = 1.5e6
    min_input_bits: float = 2e6
    max_input_bits: float = 5e6
    min_cycles: float = 50e6
    max_cycles: float = 200e6
    workload: str | Workload = "markov"
    repeat_probability: float = 0.4
    pipeline_probability: float = 0.9
    zipf_exponent: float = 1.0
    drift_tasks: int = 50
    channel: str | Channel = "rician"
    distance_m: float = 30.0
    path_loss_exponent: float = 2.6
    antenna_gain: float = 4.11
    carrier_hz: float = 915e6
    line_of_sight: float = 0.2
    fading_correlation: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check = self._settle
        check("num_tasks", whole, 1, MAX_TASKS)
        check("num_programs", whole, 1, MAX_PROGRAMS)
        check("lookahead", whole, 0, MAX_TASKS)
        check("drift_tasks", whole, 1)
        check("zipf_exponent", number)
        for name in PER_PROGRAM:
            check(name, per_program, self.num_programs)
        for name in ("upload_bits", "input_bits", "cycles"):
            check(f"min_{name}", number)
            check(f"max_{name}", number)
            if getattr(self, f"min_{name}") > getattr(self, f"max_{name}"):
                hint = "; those are a task's CPU cycles, and a network's length is num_rounds"
                hint = hint if name == "cycles" else ""
                raise InputError(f"min_{name} must not be above max_{name}{hint}")
        for name in ("distance_m", "path_loss_exponent", "antenna_gain", "carrier_hz"):
            check(name, number, above=True)
        for name in _SHARES:
            check(name, number, 0, 1)
        if not callable(self.workload):
            one_of("workload", self.workload, WORKLOADS)
        if not callable(self.channel):
            one_of("channel", self.channel, CHANNELS)
        if not 1e-250 < self.mean_gain < 1e250:
            raise InputError(
                f"distance_m, path_loss_exponent, antenna_gain and carrier_hz give a mean gain "
                f"of {self.mean_gain:g}, which is too extreme to compute with"
            )

    @cached_property
    def system(self) -> System:
        """The system's parameters alone."""
        return System(**{name: getattr(self, name) for name in SYSTEM_PARAMETERS})

    @cached_property
    def mean_gain(self) -> float:  # type: ignore[override]
        """h-bar, from the path-loss model of section VI."""
        with np.errstate(all="ignore"):
            spreading = np.float64(4 * math.pi * self.carrier_hz * self.distance_m)
            ratio = LIGHT_SPEED_M_PER_S / spreading
            return float(self.antenna_gain * ratio**self.path_loss_exponent)

    def replace(self, /, **parameters: Any) -> Self:
        """A validated copy with some parameters changed."""
        known = parameters_of(type(self))
        if parameters.keys() & {"num_users", "num_servers"}.difference(known):
            raise UnknownKeyword("this has one user and one server; MecNetwork-v0 has more")
        check_keywords(parameters, known)
        return replace(self, **parameters) if parameters else self

    def _settle(self, name: str, rule: Callable[..., Any], *limits: Any, **options: Any) -> None:
        object.__setattr__(self, name, rule(name, getattr(self, name), *limits, **options))


def parameters_of(kind: type[Scenario]) -> tuple[str, ...]:
    """The names that a kind of scenario takes."""
    return tuple(field.name for field in fields(kind) if field.init)


PARAMETERS = parameters_of(Scenario)
_SHARES = ("repeat_probability", "pipeline_probability", "line_of_sight", "fading_correlation")


def per_program(name: str, value: Any, num_programs: int) -> float | tuple[float, ...]:
    """Return one number for all programs, or a tuple with one for each."""
    if not isinstance(value, list | tuple | np.ndarray):
        return number(name, value)
    values = column(name, value)
    if len(values) != num_programs:
        raise InputError(f"{name} has {len(values)} values for {num_programs} programs")
    return tuple(values.tolist())


def get_scenario(scenario: ScenarioLike | None = None, **parameters: Any) -> Scenario:
    """A single user's scenario, with some parameters changed. Any other model's is refused."""
    return MODELS["single"].convert(find_scenario(scenario)).replace(**parameters)


class SingleProblem(Problem):
    """A `Problem` whose instances have a `system` and `programs`, which parameters can change."""

    SYSTEM: ClassVar[tuple[str, ...]] = SYSTEM_PARAMETERS

    @classmethod
    def change(cls, instance: Any, name: str, value: Any) -> dict[str, Any]:
        if name in cls.SYSTEM:
            return {"system": replace(instance.system, **{name: value})}
        if name not in _PROGRAM_FIELDS:
            return super().change(instance, name, value)
        count = instance.num_programs
        values = np.broadcast_to(per_program(name, value, count), count)
        pairs = zip(instance.programs, values, strict=True)
        return {"programs": [replace(each, **{_PROGRAM_FIELDS[name]: new}) for each, new in pairs]}


# The benchmark's suite. A released scenario never changes.
SUITE_VERSION = 2
SCENARIOS: Mapping[str, Scenario] = MappingProxyType(
    {
        "paper": Scenario(),
        "pipeline": Scenario(workload="pipeline", num_programs=6, cache_capacity=4),
        "zipf": Scenario(workload="zipf", num_programs=20, cache_capacity=4),
        "drift": Scenario(workload="drift", num_programs=12, zipf_exponent=1.5),
        "weak-channel": Scenario(path_loss_exponent=2.8, fading_correlation=0.95),
        "mixed-sizes": Scenario(
            num_programs=7,
            cache_capacity=8,
            program_size=(1, 1, 2, 2, 3, 4, 5),
            generation_s=(1, 4, 2, 5, 3, 2, 6),
        ),
        "lookahead": Scenario(lookahead=5),
        "many-programs": Scenario(workload="zipf", num_programs=50, cache_capacity=10),
        "shuffled": Scenario(workload="shuffled", num_programs=20, cache_capacity=4),
    }
)
