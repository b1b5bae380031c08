"""The arrays that the slotted model's compiled step works on."""

from typing import NamedTuple

from mec_gym.core.arrays import Bools, Floats, Ints

# In the cursor, an environment that is PAUSED sits out the step. The tasks of the first ARRIVED
# slots have been counted in `demand`, `sums` and the caches' memory.
SLOT, PAUSED, ARRIVED = range(3)
REQUESTS, SAVING = range(2)  # the rows of `demand`
SCALE, TASKS = range(2)  # The unit of observed costs is sums[SCALE] / sums[TASKS].
LAST_TEC, LAST_SHARERS, SCRATCH = range(3)  # the rows of `resources`
# The entries of `outcome`, and the rows of `by_user`.
REWARD, DELAY, ENERGY, ENTRY_TEC, HOLDING_TEC, CHANGES, FALLBACKS, INVALID, DONE = range(9)
USER_TEC, USER_DELAY, USER_ENERGY = range(3)
OFFLOADED, HIT, LATE = range(3)  # the rows of `marks`
NUM_OUTCOMES = 9


class SlottedState(NamedTuple):
    """What one environment remembers between slots, and what its last slot came to.

    Of the caches' flags, HELD were in use in the last slot, and WANTED are for the present one.
    """

    cursor: Ints  # (3,)
    flags: Bools  # (3, S, N) as in `Caches`
    memory: Floats  # (3, S, N) likewise
    demand: Floats  # (2, S, N) of the present slot
    sums: Floats  # (2,)
    resources: Floats  # (3, R)
    outcome: Floats  # (9,)
    by_user: Floats  # (3, U)
    marks: Bools  # (3, U)
    by_server: Floats  # (S,) the TEC of each cache
