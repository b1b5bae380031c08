"""The forms in which a server's agent can give its action."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.arrays import Bools, Ints
from mec_gym.core.checks import one_of
from mec_gym.core.errors import InputError
from mec_gym.envs.actions import Choice, MultiChoice, outside, within

FORMS = ("binary", "multi-discrete", "discrete")


class ServerActions:
    """The first two forms have a bit for each program.

    In the form `discrete`, action 0 keeps the cache and 1 + j also asks for program j.
    """

    def __init__(self, form: str, num_programs: int) -> None:
        self._form, self._count = one_of("server_actions", form, FORMS), num_programs

    def space(self) -> spaces.Space[Any]:
        """One server's action space."""
        if self._form == "discrete":
            return Choice(1 + self._count)
        is_binary = self._form == "binary"
        return (
            spaces.MultiBinary(self._count) if is_binary else MultiChoice(np.full(self._count, 2))
        )

    def masks(self, of_bits: Bools) -> Bools:
        """A row for each server, from the controller's mask, which has two entries for each bit."""
        by_bit = of_bits.reshape(-1, self._count, 2)
        if self._form == "discrete":
            return np.pad(by_bit[..., 1], ((0, 0), (1, 0)), constant_values=True)
        return by_bit.reshape(len(by_bit), 2 * self._count)

    def bits(self, agent: str, action: Any, cached: Any) -> Ints:
        """The programs that an action asks for, given those that are `cached` now."""
        is_discrete = self._form == "discrete"
        shape, most = ((), self._count) if is_discrete else ((self._count,), 1)
        if (given := within(action, shape, most)) is None:
            raise InputError(f"{agent}: {outside(action, self.space(), ())}")
        return (cached > 0) | (np.arange(1, most + 1) == given) if is_discrete else given
