"""An observation of several users as a row of named blocks.

The controller's observation has the blocks of every user. A user's has its own alone, beside those
that all users share.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from mec_gym.core.arrays import Ints
from mec_gym.core.errors import InputError
from mec_gym.envs.observation import MAX_COST_FEATURE, MAX_OBSERVATION_SIZE, without_mask

MAX_AGENTS_BYTES = 1_000_000_000  # of all agents' observations in one step


class Block(NamedTuple):
    """An array in the observation."""

    name: str
    axes: str  # a letter for each axis; "u" is for the users, and "k" for the steps ahead
    high: float = 1.0
    low: float = 0.0
    is_cost: bool = False


def plain_blocks(names: str, axes: str, high: float = 1.0) -> list[Block]:
    """A block for each word of `names`."""
    return [Block(name, axes, high) for name in names.split()]


def cost_blocks(names: str, axes: str, low: float = 0.0) -> list[Block]:
    """The same for costs, which appear as sign(x) * log(1 + |x|) with x = TEC / unit."""
    return [Block(name, axes, MAX_COST_FEATURE, low, is_cost=True) for name in names.split()]


def blocks_ahead(blocks: Iterable[Block]) -> list[Block]:
    """The users' blocks again, for the steps of the lookahead."""
    return [each._replace(name=f"ahead_{each.name}", axes=f"uk{each.axes[1:]}") for each in blocks]


class BlockLayout:
    """A subclass is a frozen dataclass that gives the blocks, and the length of each axis."""

    num_users: int | None
    num_servers: int
    num_programs: int
    dtype: Any = np.float32

    def __post_init__(self) -> None:
        if self.size > MAX_OBSERVATION_SIZE:
            raise InputError(
                f"these users, servers, programs and lookahead make an observation of "
                f"{self.size:,} numbers; the limit is {MAX_OBSERVATION_SIZE:,}"
            )

    @property
    def blocks(self) -> tuple[Block, ...]:
        """In their order. The shared ones before `active` are what a server sees."""
        raise NotImplementedError

    def _lengths(self) -> Mapping[str, int | None]:
        raise NotImplementedError

    def _unit(self, observation: Any) -> Any:
        """The TEC that this observation's costs are multiples of."""
        raise NotImplementedError

    def _requests(self, observation: Any) -> Any:
        """(S, N) log(1 + the tasks of this step that ask each server for each program)."""
        raise NotImplementedError

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each block's shape, by name."""
        length = self._lengths()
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
    def of_user(self) -> Self:
        """The layout of what one user sees."""
        return replace(self, num_users=None)  # type: ignore[type-var]

    @cached_property
    def of_server(self) -> "ServerLayout":
        """The layout of what one server sees."""
        return ServerLayout(self)

    def _by_server(self, observation: Any) -> Any:
        """(S, `of_server.size`) what each server sees of one observation of the controller."""
        shared = np.broadcast_to(
            observation[: (size := self.offsets["active"])], (self.num_servers, size)
        )
        return np.hstack(
            [shared, np.eye(self.num_servers), self._requests(observation)], dtype=np.float32
        )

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
        """Refuse if all users' observations of one step, and these bytes, pass the limit."""
        users, each = self.num_users or 1, self.of_user.size * np.dtype(self.dtype).itemsize
        if (total := users * each + more_bytes) > MAX_AGENTS_BYTES:
            raise InputError(
                f"each agent sees every server's cache, so the agents' observations would take "
                f"{total:,} bytes a step; the limit is {MAX_AGENTS_BYTES:,}. Use fewer users, "
                "servers or programs, or one controller from gymnasium.make"
            )

    def block(self, observation: Any, name: str) -> Any:
        """A view of one block, after any leading axes. Tensors work too."""
        shape, start = self.shapes[name], self.offsets[name]
        part = observation[..., start : start + math.prod(shape)]
        return part.reshape((*observation.shape[:-1], *shape))

    def read(self, observation: Any, *, tec: bool = False) -> Any:
        """Every block as an attribute. Costs are multiples of their unit, or with `tec` in TEC."""
        observation = without_mask(observation, self.size)
        if np.shape(observation)[-1:] != (self.size,):
            raise InputError(
                f"this layout reads {self.size} numbers, not the shape {np.shape(observation)}"
            )
        return View(
            _layout=self, _observation=observation, _unit=self._unit(observation) if tec else 1
        )

    def space(self) -> spaces.Box:
        """The observation space."""
        counts = list(map(math.prod, self.shapes.values()))
        low, high = np.repeat([(each.low, each.high) for each in self.blocks], counts, axis=0).T
        return spaces.Box(low.astype(self.dtype), high.astype(self.dtype), dtype=self.dtype)

    @cached_property
    def _costs(self) -> frozenset[str]:
        return frozenset(block.name for block in self.blocks if block.is_cost)


class ServerLayout(BlockLayout):
    """Names the entries of a server's observation. `mec_gym.parallel_env` describes them."""

    def __init__(self, whole: BlockLayout) -> None:
        self._whole, self.num_users = whole, None
        self.num_servers, self.num_programs = whole.num_servers, whole.num_programs

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """In their order."""
        shared = itertools.takewhile(lambda each: each.name != "active", self._whole.blocks)
        most = math.log1p((self._whole.num_users or 1) + 1)
        return *shared, Block("is_server", "s"), Block("own_requests", "n", most)

    def _lengths(self) -> Mapping[str, int | None]:
        return self._whole._lengths()

    def _unit(self, observation: Any) -> Any:
        return self._whole._unit(observation)


class View(SimpleNamespace):
    """An observation by name. Each block is decoded when it is first read."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._layout.shapes:
            known = "" if name.startswith("_") else f"; it has {', '.join(self._layout.shapes)}"
            raise AttributeError(f"the observation has no block {name!r}{known}")
        values = self._layout.block(self._observation, name)[()]
        if name in self._layout._costs:
            unit = np.reshape(
                self._unit, (*np.shape(self._unit), *[1] * len(self._layout.shapes[name]))
            )
            values = unit * np.copysign(np.expm1(abs(values), dtype=np.float64), values)
        setattr(self, name, values)
        return values

    def __dir__(self) -> list[str]:
        return list(self._layout.shapes)

    def __repr__(self) -> str:
        return f"<View of {', '.join(self._layout.shapes)}>"
