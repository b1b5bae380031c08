"""An observation is a row of named blocks. A model declares them, and its layout reads them."""

import itertools
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from mec_gym.core.arrays import Floats, Ints, Singles
from mec_gym.core.compiling import inlined
from mec_gym.core.errors import InputError

MAX_COST_FEATURE = 30.0
MAX_SIZE_FEATURE = 2.0
MAX_PHYSICAL = 1e300  # Gymnasium's checker wants a finite bound.
MAX_OBSERVATION_SIZE = 10_000_000


class Block(NamedTuple):
    """An array in the observation."""

    name: str
    axes: str  # a letter for each axis; "u" is for the users, and "k" for the steps ahead
    high: float = 1.0
    low: float = 0.0
    is_cost: bool = False
    cost_columns: int = 0  # In a block that is no cost, so many of its first columns are costs.


def plain_blocks(names: str, axes: str, high: float = 1.0) -> list[Block]:
    """A block for each word of `names`."""
    return [Block(name, axes, high) for name in names.split()]


def cost_blocks(names: str, axes: str, low: float = 0.0) -> list[Block]:
    """The same for costs, which appear as sign(x) * log(1 + |x|) with x = TEC / unit."""
    return [Block(name, axes, MAX_COST_FEATURE, low, is_cost=True) for name in names.split()]


def cost_feature(cost: Floats, unit: float) -> Singles:
    """log(1 + cost / unit), capped so that it stays inside the observation space."""
    with np.errstate(over="ignore"):
        scaled = (cost * (1 / unit)).astype(np.float32)
    return np.minimum(np.log1p(scaled, out=scaled), MAX_COST_FEATURE, out=scaled)


class Target(NamedTuple):
    """Where a kernel writes one observation."""

    out: Singles
    starts: Ints  # where each block begins
    unit: float  # the TEC that costs are measured in


@inlined
def put_cost(target: Target, block: int, index: int, tec: float) -> None:
    """Write a cost into the block of this number. The entry must be zero so far."""
    if tec != 0:
        target.out[target.starts[block] + index] = signed_feature(tec / target.unit)


@inlined
def signed_feature(units: float) -> float:
    """`cost_feature` in a kernel, for a cost of so many units, which may be negative."""
    return math.copysign(min(math.log1p(abs(units)), MAX_COST_FEATURE), units)


class BlockLayout:
    """A subclass is a frozen dataclass that gives the blocks, and the length of each axis."""

    dtype: Any = np.float32

    def __post_init__(self) -> None:
        if self.size > MAX_OBSERVATION_SIZE:
            raise InputError(
                f"an observation would have {self.size:,} numbers, and the limit is "
                f"{MAX_OBSERVATION_SIZE:,}; use a shorter lookahead or a smaller system"
            )

    @property
    def blocks(self) -> tuple[Block, ...]:
        """In their order."""
        raise NotImplementedError

    def _lengths(self) -> Mapping[str, int | None]:
        """By the letter of each axis. An axis whose length is None is left out."""
        raise NotImplementedError

    def _unit(self, observation: Any) -> Any:
        """The TEC that this observation's costs are multiples of; by default, `cost_unit`."""
        if (unit := getattr(self, "cost_unit", None)) is None:
            raise InputError(
                "costs in TEC need the layout of an environment, or the one that reset(layout, rng)"
                " is given; a vector environment's instances must share one system"
            )
        return unit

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
        return tuple(itertools.chain.from_iterable(map(self._names_in, self.shapes)))

    def _names_in(self, block: str) -> Iterable[str]:
        indexes = itertools.product(*map(range, self.shapes[block]))
        return (f"{block}[{','.join(map(str, index))}]" if index else block for index in indexes)

    def block(self, observation: Any, name: str) -> Any:
        """A view of one block, after any leading axes. Tensors work too."""
        shape, start = self.shapes[name], self.offsets[name]
        part = observation[..., start : start + math.prod(shape)]
        return part.reshape((*observation.shape[:-1], *shape))

    def read(self, observation: Any, *, tec: bool = False) -> Any:
        """Every block as an attribute. Costs are multiples of their unit, or with `tec` in TEC."""
        observation = self._without_mask(observation)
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

    def _without_mask(self, observation: Any) -> Any:
        """The array in an observation that may be a dict, whatever its keys are."""
        if isinstance(observation, np.ndarray) or not isinstance(observation, Mapping):
            return observation
        fitting = (each for each in observation.values() if np.shape(each)[-1:] == (self.size,))
        return next(fitting, observation)

    @cached_property
    def _by_name(self) -> dict[str, Block]:
        return {block.name: block for block in self.blocks}


class View(SimpleNamespace):
    """An observation by name. Each block is decoded when it is first read."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._layout.shapes:
            known = "" if name.startswith("_") else f"; it has {', '.join(self._layout.shapes)}"
            raise AttributeError(f"the observation has no block {name!r}{known}")
        values = self._layout.block(self._observation, name)[()]
        block = self._layout._by_name[name]
        if block.is_cost:
            values = self._costs(values, name)
        elif block.cost_columns:
            costs, rest = np.split(values, [block.cost_columns], axis=-1)
            values = np.concatenate([self._costs(costs, name), rest], axis=-1)
        setattr(self, name, values)
        return values

    def _costs(self, features: Singles, name: str) -> Floats:
        axes = len(self._layout.shapes[name])
        unit = np.reshape(self._unit, (*np.shape(self._unit), *[1] * axes))
        return unit * np.copysign(np.expm1(abs(features), dtype=np.float64), features)

    def __dir__(self) -> list[str]:
        return list(self._layout.shapes)

    def __repr__(self) -> str:
        return f"<View of {', '.join(self._layout.shapes)}>"
