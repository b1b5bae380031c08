"""The part of the cost that a user's function computes for each slot."""

import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_gym.core.arrays import Floats, Ints, frozen
from mec_gym.core.checks import as_array
from mec_gym.core.errors import InputError
from mec_gym.core.user_code import failure_in
from mec_gym.slotted.model.tables import Names
from mec_gym.slotted.model.validation import LARGEST

_ROUNDING = 1e-9  # A sum may be below the floor by this share of its terms.


@dataclass
class Extra:
    """A cost model's `extra`, whose every result is checked.

    Attributes:
        function: The user's function. It is usually a closure, which cannot be pickled.
        remake: Gives the function again, in another process.
        floor: The least that it adds in a slot; minus infinity if that is not known.
        first_slot: The function's number for slot 0, in an instance that was cut from another.
    """

    function: Callable[[int, Ints], Any] | None
    remake: Callable[[], Any]
    floor: float
    names: Names
    first_slot: int = 0

    def total(self, slot: int, candidates: Ints) -> Floats:
        """(P,) what each row of options adds."""
        values = self._values(slot, candidates)
        return values if values.ndim == 1 else values.sum(axis=1)

    def by_user(self, slot: int, candidates: Ints) -> Floats:
        """(P, U) the same for each user. The users with a task share a total equally."""
        values = self._values(slot, candidates)
        if values.ndim == 2:
            return values
        sharers = (candidates[0] >= 0) | (candidates[0].max() < 0)
        return values[:, None] * (sharers / np.count_nonzero(sharers))

    def _values(self, slot: int, candidates: Ints) -> Floats:
        slot, self.function = int(slot) + self.first_slot, self.function or self.remake()
        try:
            returned = self.function(slot, frozen(candidates.view()))
        except Exception as error:
            raise failure_in(f"in slot {slot}, extra", error) from error
        values, shape = as_array(returned), candidates.shape
        if values.dtype.kind not in "biuf" or values.shape not in (shape, shape[:1]):
            found = f"the shape {values.shape}" if values.ndim else reprlib.repr(returned)
            raise InputError(
                f"slot {slot}: extra must return numbers in the shape (candidates,) = {shape[:1]} "
                f"or (candidates, users) = {shape}, not {found}"
            )
        values = values.astype(np.float64)
        rows = values.reshape(len(values), -1)
        sizes, totals = np.abs(rows).sum(axis=1), rows.sum(axis=1)
        is_wrong = ~(sizes <= LARGEST) | (totals < self.floor - _ROUNDING * sizes)
        if is_wrong.any():
            raise self._refusal(slot, candidates[is_wrong.argmax()], values[is_wrong.argmax()])
        return values

    def _refusal(self, slot: int, chosen: Ints, values: Floats) -> InputError:
        options, users = (*self.names.options, "no task"), self.names.users
        stray = ~(np.abs(values) <= LARGEST)
        if values.ndim:
            user = int(stray.argmax() if stray.any() else values.argmin())
            where = f"option {options[chosen[user]]!r}, {self.names.task(slot, user)}"
        else:
            taken = [
                f"user {users[u]!r} on option {options[o]!r}" for u, o in enumerate(chosen[:6])
            ]
            where = f"slot {slot}, with {', '.join(taken)}{' and more' * (len(chosen) > 6)}"
        total = float(np.sum(values, where=~stray))
        if stray.any() or total > self.floor or not math.isfinite(self.floor):
            cause = (
                f"must be finite and within {LARGEST:g} of 0, not {values.flat[stray.argmax()]:g}"
            )
            return InputError(f"{where}: extra {cause}; for a limit, return a large penalty")
        return InputError(
            f"{where}: extra adds {total:g} to the slot, which is below its floor of "
            f"{self.floor:g}; give the CostModel a lower extra_floor, or None"
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"function": None}
