"""What the numbers in an observation mean."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.blocks import (
    MAX_COST_FEATURE,
    MAX_PHYSICAL,
    MAX_SIZE_FEATURE,
    Block,
    BlockLayout,
    cost_blocks,
    plain_blocks,
)
from mec_gym.core.errors import InputError
from mec_gym.model import physics
from mec_gym.model.system import Hardware

COST_FIELDS = ("local_cost", "edge_cost", "upload_cost", "miss_cost", "download_cost")
_OF_TASK = (
    *cost_blocks(" ".join(COST_FIELDS), ""),
    *plain_blocks("at_edge is_cached", ""),
    Block("saving", "", low=-1.0),
    *plain_blocks("free_space progress ending", ""),
)
_OF_PROGRAMS = (
    *plain_blocks("is_current cached recency frequency followed", "n"),
    Block("size", "n", MAX_SIZE_FEATURE),
    *cost_blocks("miss generation", "n"),
)
# A row of `ahead` has these fields of a later task, and then a one-hot of its program.
AHEAD_FIELDS = (*COST_FIELDS, "exists")
BLOCKS = (*_OF_TASK, *_OF_PROGRAMS, Block("ahead", "ka", MAX_COST_FEATURE, cost_columns=5))

# These follow in a physical observation. A row of `next_tasks` has the task's four again.
_PHYSICAL_TASK = plain_blocks("channel_gain snr input_bits cycles", "", MAX_PHYSICAL)
_PHYSICAL = (
    *plain_blocks("cost_unit cache_capacity", "", MAX_PHYSICAL),
    *plain_blocks("upload_bits program_size generation_s", "n", MAX_PHYSICAL),
    *_PHYSICAL_TASK,
    Block("next_tasks", "kt", MAX_PHYSICAL),
)

# Where each field is in the three parts that `split` gives.
AT_EDGE, IS_CACHED, SAVING, FREE_SPACE, PROGRESS, ENDING = range(5, 11)
IS_CURRENT, CACHED, RECENCY, FREQUENCY, FOLLOWED, SIZE, PROGRAM_MISS, PROGRAM_GENERATION = range(8)
EXISTS = 5
NUM_TASK_FIELDS, NUM_PROGRAM_FIELDS = len(_OF_TASK), len(_OF_PROGRAMS)
NUM_AHEAD_FIELDS = len(AHEAD_FIELDS)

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


def shared_unit(systems: Iterable[Hardware]) -> float | None:
    """The unit of observed costs, if these systems are all the same."""
    distinct = set(systems)
    return reference_costs(*distinct)[0] if len(distinct) == 1 else None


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


@dataclass(frozen=True)
class ObservationLayout(BlockLayout):
    """Names the entries of the flat observation. `MecCacheEnv` describes each of them.

    >>> layout = ObservationLayout(num_programs=6)
    >>> layout.size, layout.names[0], layout.names.index("cached[2]")
    (59, 'local_cost', 19)
    """

    num_programs: int
    lookahead: int = 0
    cost_unit: float | None = field(default=None, compare=False, repr=False)  # the environment's

    blocks: ClassVar[tuple[Block, ...]] = BLOCKS

    @staticmethod
    def of(observation: Singles, action_mask: Bools) -> "ObservationLayout":
        """The layout of an observation in the default action mode, told from the two lengths."""
        return _layout_of(ObservationLayout, observation.shape[-1], action_mask.shape[-1] - 2)

    def split(self, observation: Any) -> tuple[Any, Any, Any]:
        """Views (..., 11), (..., 8, N) and (..., lookahead, 6 + N); tensors work too."""
        batch, count, (start, stop) = observation.shape[:-1], self.num_programs, self._ahead
        return (
            observation[..., :NUM_TASK_FIELDS],
            observation[..., NUM_TASK_FIELDS:start].reshape(*batch, NUM_PROGRAM_FIELDS, count),
            observation[..., start:stop].reshape(*batch, self.lookahead, NUM_AHEAD_FIELDS + count),
        )

    def read(self, observation: Singles, *, tec: bool = False) -> View:
        """Decode one observation. With `tec`, its costs are in TEC."""
        view = self._view(self._without_mask(observation))
        return _in_tec(view, self._unit(observation)) if tec else view

    def space(self) -> spaces.Box:
        """The observation space."""
        box = super().space()
        self.split(box.high)[2][:, EXISTS:] = 1
        return spaces.Box(box.low, box.high, dtype=self.dtype)

    def _lengths(self) -> dict[str, int]:
        count, ahead = self.num_programs, self.lookahead
        return {"n": count, "k": ahead, "a": NUM_AHEAD_FIELDS + count, "t": len(_PHYSICAL_TASK)}

    def _names_in(self, block: str) -> Iterable[str]:
        if block == "ahead":
            row = [*AHEAD_FIELDS, *(f"program[{j}]" for j in range(self.num_programs))]
        elif block == "next_tasks":
            row = [each.name for each in _PHYSICAL_TASK]
        else:
            return super()._names_in(block)
        return (f"ahead{k + 1}.{name}" for k in range(self.lookahead) for name in row)

    def _view(self, observation: Any) -> View:
        if observation.shape != (self.size,):
            raise InputError(
                f"this layout reads one observation of {self.size} numbers, "
                f"not an array of shape {observation.shape}"
            )
        ending = observation.item(ENDING)
        left = round(1 / ending) if ending else 0
        programs = observation[NUM_TASK_FIELDS : self._ahead[0]].reshape(NUM_PROGRAM_FIELDS, -1)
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
    def _ahead(self) -> tuple[int, int]:
        """Where the block `ahead` starts and stops."""
        return self.offsets["ahead"], self.offsets["ahead"] + math.prod(self.shapes["ahead"])


@dataclass(frozen=True)
class PhysicalView:
    """A physical observation by name. It also has the fields of the usual view, costs in TEC."""

    view: View
    cache_capacity: float  # C
    upload_bits: Floats  # (N,) s_j
    program_size: Floats  # (N,) c_j
    generation_s: Floats  # (N,) D_j
    channel_gain: float  # h
    snr: float  # of the uplink at full power, P_max h / sigma^2
    input_bits: float  # O
    cycles: float  # L
    next_tasks: Floats  # (K, 4) those last four, for each later task in sight

    @property
    def snr_db(self) -> float:
        """The SNR in decibels."""
        return 10 * math.log10(self.snr) if self.snr else -math.inf

    def __getattr__(self, name: str) -> Any:
        if name not in View._fields:
            raise AttributeError(f"a physical observation has no {name!r}")
        return getattr(self.view, name)


class PhysicalLayout(ObservationLayout):
    """Names the entries of a physical observation: the usual ones, and their causes in SI units.

    >>> PhysicalLayout(num_programs=1).names[-5:]
    ('generation_s[0]', 'channel_gain', 'snr', 'input_bits', 'cycles')
    """

    blocks, dtype = (*BLOCKS, *_PHYSICAL), np.float64

    @staticmethod
    def of(observation: Any, action_mask: Bools) -> "PhysicalLayout":
        """The layout of an observation in the default action mode, told from the two lengths."""
        if observation.dtype == np.float32:
            raise InputError(
                'this observation is not physical; give the agent observation_mode = "physical"'
            )
        return _layout_of(PhysicalLayout, observation.shape[-1], action_mask.shape[-1] - 2)

    @cached_property
    def usual(self) -> ObservationLayout:
        """The layout of the entries that come first."""
        return ObservationLayout(self.num_programs, self.lookahead)

    def read(self, observation: Any, *, tec: bool = True) -> Any:
        """Decode one observation as a `PhysicalView`."""
        observation, start = self._without_mask(observation), self.offsets
        view = self._view(observation)
        unit, capacity = observation[start["cost_unit"] : start["upload_bits"]].tolist()
        programs = observation[start["upload_bits"] : start["channel_gain"]].reshape(3, -1)
        tasks = observation[start["channel_gain"] :].reshape(-1, len(_PHYSICAL_TASK))
        later = tasks[1 : 1 + len(view.next_programs)]
        view = _in_tec(view, unit) if tec else view
        return PhysicalView(view, capacity, *programs, *tasks[0].tolist(), later)  # type: ignore[call-arg]


LAYOUTS = {"costs": ObservationLayout, "physical": PhysicalLayout}  # by `observation_mode`


def _in_tec(view: View, unit: float) -> View:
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
def _layout_of(kind: type[ObservationLayout], size: int, num_programs: int) -> Any:
    """Each task of the lookahead adds the same number of entries."""
    without, with_one = (kind(num_programs, lookahead).size for lookahead in (0, 1))
    return kind(num_programs, (size - without) // (with_one - without))


def _costs(features: NDArray[np.floating]) -> Floats:
    return np.expm1(features.astype(np.float64))
