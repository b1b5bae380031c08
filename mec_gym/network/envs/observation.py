"""What the numbers in a network's observations mean.

The axes of a block are of user u, server s, place p, program n and round ahead k.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mec_gym.core.blocks import (
    MAX_COST_FEATURE,
    MAX_PHYSICAL,
    MAX_SIZE_FEATURE,
    Block,
    cost_blocks,
    plain_blocks,
)
from mec_gym.multiuser.observation import ControllerLayout, blocks_ahead

_TASK = [
    Block("active", "u"),
    *cost_blocks("local_cost upload_cost program_cost download_cost", "u"),
    Block("is_cell", "us"),
    Block("needs", "un"),
]
SCALED = (
    *plain_blocks("progress ending prefetch_weight", ""),
    *cost_blocks("switching_cost", ""),
    Block("free_space", "s"),
    Block("crowd", "s", MAX_COST_FEATURE),
    *cost_blocks("uplink_load downlink_load cpu_load cpu_cost wire_cost", "s"),
    Block("public", "n"),
    *cost_blocks("miss generation", "n"),
    *plain_blocks("cached installed recency frequency", "sn"),
    Block("size", "sn", MAX_SIZE_FEATURE),
    *_TASK,
    Block("has_program", "us"),
    Block("data_at", "up"),
    *cost_blocks("cost", "up"),
    Block("saving", "u", low=-1.0),
    *blocks_ahead(_TASK),
)

# These follow in a physical observation. A task's blocks are its columns in `Tables`, but ACTIVE.
PHYSICAL_TASK = plain_blocks(
    "program cell input_bits cycles channel_gain local_s local_j "
    "uplink_s_per_bit downlink_s_per_bit transmit_power_w",
    "u",
    MAX_PHYSICAL,
)
PHYSICAL = (
    *plain_blocks("cost_unit beta switching_tec", "", MAX_PHYSICAL),
    *plain_blocks("cpu_hz backhaul_bps cache_capacity", "s", MAX_PHYSICAL),
    *plain_blocks("upload_bits program_size generation_s", "n", MAX_PHYSICAL),
    *PHYSICAL_TASK,
    *blocks_ahead(PHYSICAL_TASK),
)


@dataclass(frozen=True)
class NetworkLayout(ControllerLayout):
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

    @property
    def blocks(self) -> tuple[Block, ...]:
        """In their order."""
        return (*SCALED, *PHYSICAL) if self.physical else SCALED

    @property
    def dtype(self) -> Any:
        """The type of the observation's numbers."""
        return np.float64 if self.physical else np.float32

    def _lengths(self) -> dict[str, int | None]:
        counts = (self.num_users, self.num_servers, 1 + self.num_servers, self.num_programs)
        return dict(zip("uspnk", (*counts, self.lookahead), strict=True))

    def _requests(self, observation: Any) -> Any:
        return np.log1p(self.block(observation, "is_cell").T @ self.block(observation, "needs"))
