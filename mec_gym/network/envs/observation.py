"""What the numbers in a network's observations mean.

An observation is a row of named blocks. The controller's has every user's; a user's has its own
alone, beside those of the servers and programs.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from mec_gym.base.arrays import Ints
from mec_gym.base.errors import InputError
from mec_gym.envs.observation import MAX_COST_FEATURE, MAX_OBSERVATION_SIZE, MAX_SIZE_FEATURE
from mec_gym.envs.physical import LARGEST

MAX_AGENTS_BYTES = 1_000_000_000  # of all agents' observations in one round


class Block(NamedTuple):
    """An array in the observation. Its axes are of user, server, place, program and round ahead."""

    name: str
    axes: str  # letters of "uspnk"
    high: float = 1.0
    low: float = 0.0
    is_cost: bool = False


def _blocks(names: str, axes: str, high: float = 1.0) -> list[Block]:
    return [Block(name, axes, high) for name in names.split()]


def _costs(names: str, axes: str) -> list[Block]:
    return [Block(name, axes, MAX_COST_FEATURE, is_cost=True) for name in names.split()]


def _ahead(blocks: Iterable[Block]) -> list[Block]:
    return [each._replace(name=f"ahead_{each.name}", axes=f"uk{each.axes[1:]}") for each in blocks]


_TASK = [
    Block("active", "u"),
    *_costs("local_cost upload_cost program_cost download_cost", "u"),
    Block("is_cell", "us"),
    Block("needs", "un"),
]
SCALED = (
    *_blocks("progress ending prefetch_weight", ""),
    *_costs("switching_cost", ""),
    Block("free_space", "s"),
    Block("crowd", "s", MAX_COST_FEATURE),
    *_costs("uplink_load downlink_load cpu_load cpu_cost wire_cost", "s"),
    Block("public", "n"),
    *_costs("miss generation", "n"),
    *_blocks("cached installed recency frequency", "sn"),
    Block("size", "sn", MAX_SIZE_FEATURE),
    *_TASK,
    Block("has_program", "us"),
    Block("data_at", "up"),
    *_costs("cost", "up"),
    Block("saving", "u", low=-1.0),
    *_ahead(_TASK),
)

# These follow in a physical observation. A task's are its columns in `Tables` but the first.
PHYSICAL_TASK = _blocks(
    "program cell input_bits cycles channel_gain local_s local_j "
    "uplink_s_per_bit downlink_s_per_bit transmit_power_w",
    "u",
    LARGEST,
)
PHYSICAL = (
    *_blocks("cost_unit beta switching_tec", "", LARGEST),
    *_blocks("cpu_hz backhaul_bps cache_capacity", "s", LARGEST),
    *_blocks("upload_bits program_size generation_s", "n", LARGEST),
    *PHYSICAL_TASK,
    *_ahead(PHYSICAL_TASK),
)


@dataclass(frozen=True)
class NetworkLayout:
    """Names the entries of a network's flat observation. `MecNetworkEnv` describes each block.

    Attributes:
        num_users: U; or None in one user's observation, whose blocks have no axis of users.
        physical: Whether the blocks in SI units follow the scaled ones.

    >>> layout = NetworkLayout(num_users=2, num_servers=1, num_programs=6)
    >>> layout.size, layout.names[layout.offsets["cost"] + 3], layout.of_user.size
    (95, 'cost[1,1]', 77)
    """

    num_users: int | None
    num_servers: int
    num_programs: int
    lookahead: int = 0
    physical: bool = False
    cost_unit: float | None = field(default=None, compare=False, repr=False)  # the environment's

    def __post_init__(self) -> None:
        if self.size > MAX_OBSERVATION_SIZE:
            raise InputError(
                f"these users, servers, programs and lookahead make an observation of "
                f"{self.size:,} numbers; the limit is {MAX_OBSERVATION_SIZE:,}"
            )

    @property
    def blocks(self) -> tuple[Block, ...]:
        """In their order."""
        return (*SCALED, *PHYSICAL) if self.physical else SCALED

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each block's shape, by name."""
        counts = (self.num_users, self.num_servers, 1 + self.num_servers, self.num_programs)
        length = dict(zip("uspnk", (*counts, self.lookahead), strict=True))
        return {
            block.name: tuple(n for axis in block.axes if (n := length[axis]) is not None)
            for block in self.blocks
        }

    @cached_property
    def offsets(self) -> dict[str, int]:
        """Where each block starts, by name."""
        starts = itertools.accumulate(map(math.prod, self.shapes.values()), initial=0)
        return dict(zip(self.shapes, starts, strict=False))

    @cached_property
    def size(self) -> int:
        """The observation's length."""
        return sum(map(math.prod, self.shapes.values()))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """One name per entry."""
        return tuple(
            f"{name}[{','.join(map(str, index))}]" if shape else name
            for name, shape in self.shapes.items()
            for index in itertools.product(*map(range, shape))
        )

    @cached_property
    def of_user(self) -> "NetworkLayout":
        """The layout of what one user sees."""
        return replace(self, num_users=None)

    @cached_property
    def user_entries(self) -> Ints:
        """(U, `of_user.size`): `observation[..., user_entries]` is what each user sees."""
        return self._by_user(np.arange(self.size))

    def _by_user(self, observation: Any) -> Any:
        """`observation[..., user_entries]`, without an index for each number of the result."""
        self._check_agents()
        shape = (*observation.shape[:-1], self.num_users or 1, self.of_user.size)
        seen = np.empty(shape, observation.dtype)
        for start, entries in self._runs:
            seen[..., start : start + entries.shape[1]] = observation[..., entries]
        return seen

    @cached_property
    def _runs(self) -> list[tuple[int, Ints]]:
        """Where each run of blocks starts in a user's observation, and its entries in this one.

        The entries are (U, K) for the users' own blocks, and (1, K) for those that all users share.
        """
        runs, entries = [], np.arange(self.size)
        for is_own, group in itertools.groupby(self.blocks, lambda each: each.axes[:1] == "u"):
            names, rows = [each.name for each in group], (self.num_users or 1) if is_own else 1
            parts = [self.block(entries, name).reshape(rows, -1) for name in names]
            runs.append((self.of_user.offsets[names[0]], np.hstack(parts)))
        return runs

    def _check_agents(self, more_bytes: int = 0) -> None:
        """Refuse if all users' observations of one round, and these bytes, pass the limit."""
        users, each = self.num_users or 1, self.of_user.size * (8 if self.physical else 4)
        if (total := users * each + more_bytes) > MAX_AGENTS_BYTES:
            raise InputError(
                f"each agent sees every server's cache, so the agents' observations would take "
                f"{total:,} bytes a round; the limit is {MAX_AGENTS_BYTES:,}. Use fewer users, "
                "servers or programs, or one controller in MecNetwork-v0"
            )

    def block(self, observation: Any, name: str) -> Any:
        """A view of one block, after any leading axes. Tensors work too."""
        shape, start = self.shapes[name], self.offsets[name]
        part = observation[..., start : start + math.prod(shape)]
        return part.reshape((*observation.shape[:-1], *shape))

    def read(self, observation: Any, *, tec: bool = False) -> Any:
        """Every block as an attribute. Costs are multiples of `cost_unit`, or with `tec` in TEC."""
        if np.shape(observation)[-1:] != (self.size,):
            raise InputError(
                f"this layout reads {self.size} numbers, not the shape {np.shape(observation)}"
            )
        if tec and self.cost_unit is None:
            raise InputError("costs in TEC need the layout of an environment with a single system")
        return View(_layout=self, _observation=observation, _unit=self.cost_unit if tec else 1.0)

    def space(self) -> spaces.Box:
        """The observation space."""
        kind: Any = np.float64 if self.physical else np.float32
        counts = list(map(math.prod, self.shapes.values()))
        low, high = np.repeat([(each.low, each.high) for each in self.blocks], counts, axis=0).T
        return spaces.Box(low.astype(kind), high.astype(kind), dtype=kind)


_COST_NAMES = frozenset(block.name for block in SCALED if block.is_cost)


class View(SimpleNamespace):
    """An observation by name. Each block is decoded when it is first read."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._layout.shapes:
            raise AttributeError(f"the observation has no block {name!r}")
        values = self._layout.block(self._observation, name)[()]
        if name in _COST_NAMES:
            values = self._unit * np.expm1(values, dtype=np.float64)
        setattr(self, name, values)
        return values

    def __dir__(self) -> list[str]:
        return list(self._layout.shapes)

    def __repr__(self) -> str:
        return f"<View of {', '.join(self._layout.shapes)}>"
