"""Gymnasium's action spaces, with a `sample` that takes the environment's masks as they are.

Gymnasium wants int8, and other shapes. Our masks are bool, so that programs can index with them.
"""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from mec_gym.core.errors import InputError


class Choice(spaces.Discrete):
    """`Discrete(N + 2)`."""

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        """An action, from among those that the mask allows."""
        return super().sample(None if mask is None else np.asarray(mask, np.int8), probability)


class Placement(spaces.MultiBinary):
    """`MultiBinary(1 + N)`."""

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        """An action. The mask has two entries per bit, or is in Gymnasium's own form."""
        if mask is not None and np.shape(mask) != self.shape:
            return _draw_bits(self, mask)
        return super().sample(mask, probability)


class Choices(spaces.MultiDiscrete):
    """A `Choice` per environment."""

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        """An action per row of the mask."""
        rows = None if mask is None else tuple(np.asarray(mask, np.int8))
        return super().sample(rows, probability)


class Placements(spaces.Box):
    """A `Placement` per environment."""

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        """An action per row of the mask."""
        return super().sample(None, probability) if mask is None else _draw_bits(self, mask)


class MultiChoice(spaces.MultiDiscrete):
    """`MultiDiscrete`, whose mask is those of its parts after one another."""

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        """An action. The mask is flat, or a tuple in Gymnasium's own form."""
        if mask is None or isinstance(mask, tuple):
            return super().sample(mask, probability)
        return _draw_parts(self, self.nvec, mask)


class MultiChoices(spaces.Box):
    """A `MultiChoice` per environment."""

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        """An action per row of the mask."""
        if mask is None:
            return super().sample(None, probability)
        return _draw_parts(self, self.high[0] + 1, mask)


@batch_space.register
def _batch_multi_choice(space: MultiChoice, n: int = 1) -> MultiChoices:
    plain: Any = batch_space.dispatch(spaces.MultiDiscrete)(space, n)
    return MultiChoices(plain.low, plain.high, plain.shape, plain.dtype, plain.np_random)


@batch_space.register
def _batch_choice(space: Choice, n: int = 1) -> Choices:
    plain: Any = batch_space.dispatch(spaces.Discrete)(space, n)
    return Choices(plain.nvec, plain.dtype, plain.np_random)


@batch_space.register
def _batch_placement(space: Placement, n: int = 1) -> Placements:
    plain: Any = batch_space.dispatch(spaces.MultiBinary)(space, n)
    return Placements(0, 1, plain.shape, plain.dtype, plain.np_random)


def _draw_bits(space: Any, mask: Any) -> Any:
    allowed = _shaped(mask, (*space.shape[:-1], 2 * space.shape[-1]))
    may_clear, may_set = allowed[..., 0::2], allowed[..., 1::2]
    return (may_set & (~may_clear | (space.np_random.random(space.shape) < 0.5))).astype(np.int8)


def _draw_parts(space: Any, sizes: Any, mask: Any) -> Any:
    """In each part, the allowed choice that draws the highest number."""
    allowed = _shaped(mask, (*space.shape[:-1], int(sizes.sum())))
    draws = allowed * (1 + space.np_random.random(allowed.shape))
    choices = np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)
    return draws[..., (sizes.cumsum() - sizes)[:, None] + choices].argmax(axis=-1)


def _shaped(mask: Any, shape: tuple[int, ...]) -> Any:
    if np.shape(mask) != shape:
        raise InputError(f"the mask must have the shape {shape}, not {np.shape(mask)}")
    return np.asarray(mask, np.bool_)
