"""What each agent sees of the controller's observation.

The controller's observation has the blocks of every user. A user's has its own alone, beside those
that all users share.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mec_gym.core.arrays import Ints
from mec_gym.core.blocks import Block, BlockLayout
from mec_gym.core.errors import InputError

MAX_AGENTS_BYTES = 1_000_000_000  # of all agents' observations in one step


def blocks_ahead(blocks: Iterable[Block]) -> list[Block]:
    """The users' blocks again, for the steps of the lookahead."""
    return [each._replace(name=f"ahead_{each.name}", axes=f"uk{each.axes[1:]}") for each in blocks]


class ControllerLayout(BlockLayout):
    """The blocks that all users share come first. The users' own begin with `active`."""

    num_users: int | None
    num_servers: int
    num_programs: int

    def _requests(self, observation: Any) -> Any:
        """(S, N) log(1 + the tasks of this step that ask each server for each program)."""
        raise NotImplementedError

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
        runs, entries, blocks = [], np.arange(self.size), self.of_user.blocks
        for is_own, group in itertools.groupby(blocks, lambda each: each.axes[:1] == "u"):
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


class ServerLayout(BlockLayout):
    """Names the entries of a server's observation. `mec_gym.parallel_env` describes them."""

    def __init__(self, whole: ControllerLayout) -> None:
        self._whole = whole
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
