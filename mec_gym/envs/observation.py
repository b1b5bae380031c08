"""What the numbers in an observation mean."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.errors import InputError
from mec_gym.model import physics
from mec_gym.model.system import Hardware

COST_FIELDS = ("local_cost", "edge_cost", "upload_cost", "miss_cost", "download_cost")
TASK_FIELDS = (*COST_FIELDS, "at_edge", "is_cached", "saving", "free_space", "progress", "ending")
PROGRAM_FIELDS = (
    *("is_current", "cached", "recency", "frequency", "followed"),
    *("size", "miss", "generation"),
)
AHEAD_FIELDS = (*COST_FIELDS, "exists")

AT_EDGE, IS_CACHED, SAVING, FREE_SPACE, PROGRESS, ENDING = range(5, 11)
IS_CURRENT, CACHED, RECENCY, FREQUENCY, FOLLOWED, SIZE, PROGRAM_MISS, PROGRAM_GENERATION = range(8)
EXISTS = 5
NUM_TASK_FIELDS, NUM_PROGRAM_FIELDS, NUM_AHEAD_FIELDS = 11, 8, 6

MAX_COST_FEATURE = 30.0
MAX_SIZE_FEATURE = 2.0
MAX_OBSERVATION_SIZE = 10_000_000
FREQUENCY_DECAY = 0.98
REFERENCE_CYCLES = 125e6
REFERENCE_SNR = 30.0


@lru_cache(maxsize=256)
def reference_costs(system: Hardware) -> tuple[float, float]:
    """The unit of observed costs, and the TEC of sending one bit over a reference channel.

    Both depend on the system alone, because a mean over the episode would reveal later tasks.
    The unit is the TEC of running Table I's average task locally.
    """
    beta = system.beta
    local_s = REFERENCE_CYCLES / physics.cpu_frequency_hz(system)
    gain = REFERENCE_SNR * system.uplink_noise_w / system.max_transmit_power_w
    unit = local_s * (beta + (1 - beta) * physics.cpu_power_w(system))
    return unit, uplink_cost_per_bit(system, gain)


def uplink_cost_per_bit(system: Hardware, gain: float) -> float:
    """The TEC of sending one bit at this gain."""
    s_per_bit, power_w = physics.uplink(system, np.array([gain]))
    return float(s_per_bit[0] * (system.beta + (1 - system.beta) * power_w[0]))


def cost_feature(cost: Floats, unit: float) -> Singles:
    """log(1 + cost / unit), capped so that it stays inside the observation space."""
    with np.errstate(over="ignore"):
        scaled = (cost * (1 / unit)).astype(np.float32)
    return np.minimum(np.log1p(scaled, out=scaled), MAX_COST_FEATURE, out=scaled)


class View(NamedTuple):
    """An observation by name. Costs are multiples of `cost_unit`, unless read in TEC."""

    program: int  # the current task's
    at_edge: bool  # whether its input is on the server
    tasks_left: int  # this one included
    costs: Floats  # (5,) local, edge, upload, miss and download
    cached: Bools  # (N,)
    recency: Singles  # (N,) 1 / tasks since it was last needed; 0 if never
    frequency: Singles  # (N,) its share of roughly the last 50 tasks
    size: Floats  # (N,) as a share of the capacity; above 1 never fits
    miss: Floats  # (N,) cost of a miss over the reference channel
    generation: Floats  # (N,) the part of `miss` that no channel changes
    next_programs: Ints  # (K,) of the K later tasks in sight
    next_costs: Floats  # (K, 5)
    result_download: float | None  # once it is in sight


def without_mask(observation: Any, size: int) -> Any:
    """The array of this size in an observation that may be a dict, whatever its keys are."""
    if isinstance(observation, np.ndarray) or not isinstance(observation, Mapping):
        return observation
    return next(
        (each for each in observation.values() if np.shape(each)[-1:] == (size,)), observation
    )


@dataclass(frozen=True)
class ObservationLayout:
    """Names the entries of the flat observation. `MecCacheEnv` describes each of them.

    >>> layout = ObservationLayout(num_programs=6)
    >>> layout.size, layout.names[0], layout.names.index("cached[2]")
    (59, 'local_cost', 19)
    """

    num_programs: int
    lookahead: int = 0
    cost_unit: float | None = field(default=None, compare=False, repr=False)  # the environment's

    def __post_init__(self) -> None:
        if self.size > MAX_OBSERVATION_SIZE:
            raise InputError(
                f"lookahead {self.lookahead:,} with {self.num_programs:,} programs makes an "
                f"observation of {self.size:,} numbers; the limit is {MAX_OBSERVATION_SIZE:,}"
            )

    @staticmethod
    def of(observation: Singles, action_mask: Bools) -> "ObservationLayout":
        """The layout of an observation in the default action mode, told from the two lengths."""
        return _layout_of(observation.shape[-1], action_mask.shape[-1] - 2)

    @cached_property
    def size(self) -> int:
        """The observation's length."""
        return self._ahead_start + self.lookahead * (NUM_AHEAD_FIELDS + self.num_programs)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """One name per entry."""
        programs = range(self.num_programs)
        ahead = [*AHEAD_FIELDS, *(f"program[{j}]" for j in programs)]
        return (
            *TASK_FIELDS,
            *(f"{name}[{j}]" for name in PROGRAM_FIELDS for j in programs),
            *(f"ahead{k + 1}.{name}" for k in range(self.lookahead) for name in ahead),
        )

    def split(self, observation: Any) -> tuple[Any, Any, Any]:
        """Views (..., 11), (..., 8, N) and (..., lookahead, 6 + N); tensors work too."""
        batch, count, start = observation.shape[:-1], self.num_programs, self._ahead_start
        return (
            observation[..., :NUM_TASK_FIELDS],
            observation[..., NUM_TASK_FIELDS:start].reshape(*batch, NUM_PROGRAM_FIELDS, count),
            observation[..., start:].reshape(*batch, self.lookahead, NUM_AHEAD_FIELDS + count),
        )

    def read(self, observation: Singles, *, tec: bool = False) -> View:
        """Decode one observation. With `tec`, its costs are in TEC."""
        if tec and self.cost_unit is None:
            raise InputError(
                "costs in TEC need the layout of an environment, or the one that reset(layout, rng)"
                " is given; a vector environment's instances must share one system"
            )
        view = self._view(without_mask(observation, self.size))
        return in_tec(view, self.cost_unit) if tec and self.cost_unit else view

    def space(self) -> spaces.Space[Any]:
        """The observation space."""
        low, high = np.zeros(self.size, np.float32), np.ones(self.size, np.float32)
        task, programs, ahead = self.split(high)
        task[:5] = programs[PROGRAM_MISS:] = ahead[:, :5] = MAX_COST_FEATURE
        programs[SIZE] = MAX_SIZE_FEATURE
        low[SAVING] = -1
        return spaces.Box(low, high)

    def _view(self, observation: Any) -> View:
        if observation.shape != (self.size,):
            raise InputError(
                f"this layout reads one observation of {self.size} numbers, "
                f"not an array of shape {observation.shape}"
            )
        ending = observation.item(ENDING)
        left = round(1 / ending) if ending else 0
        programs = observation[NUM_TASK_FIELDS : self._ahead_start].reshape(NUM_PROGRAM_FIELDS, -1)
        misses = _costs(programs[PROGRAM_MISS:])
        return View(
            int(programs[IS_CURRENT].argmax()),
            bool(observation[AT_EDGE]),
            left,
            _costs(observation[:5]),
            programs[CACHED].astype(np.bool_),
            programs[RECENCY],
            programs[FREQUENCY],
            programs[SIZE].astype(np.float64),
            misses[0],
            misses[1],
            *(_in_sight(self.split(observation)[2], left) if self.lookahead else _NOTHING_IN_SIGHT),
        )

    @cached_property
    def _ahead_start(self) -> int:
        return NUM_TASK_FIELDS + NUM_PROGRAM_FIELDS * self.num_programs


def in_tec(view: View, unit: float) -> View:
    """The view with its costs in TEC."""
    names = ("costs", "miss", "generation", "next_costs", "result_download")
    costs = {name: getattr(view, name) for name in names}
    return view._replace(**{k: unit * cost for k, cost in costs.items() if cost is not None})


_NOTHING_IN_SIGHT = np.empty(0, np.int64), np.empty((0, 5)), None


def _in_sight(ahead: Any, tasks_left: int) -> tuple[Ints, Floats, float | None]:
    """The later tasks' programs and costs, and the result's download if the lookahead shows it."""
    visible = min(len(ahead), max(tasks_left - 1, 0))
    costs = _costs(ahead[: visible + 1, :5])
    download = float(costs[visible, 4]) if visible < len(ahead) else None
    return ahead[:visible, NUM_AHEAD_FIELDS:].argmax(axis=1), costs[:visible], download


@lru_cache(maxsize=64)
def _layout_of(size: int, count: int) -> ObservationLayout:
    ahead = size - NUM_TASK_FIELDS - NUM_PROGRAM_FIELDS * count
    return ObservationLayout(count, ahead // (NUM_AHEAD_FIELDS + count))


def _costs(features: NDArray[np.floating]) -> Floats:
    return np.expm1(features.astype(np.float64))
