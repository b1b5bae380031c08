"""A controller's action is a choice for each of several users, and then the caches' bits."""

from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.checks import one_of
from mec_gym.core.engine import INVALID, Engine, Info, Outcome, outside, within
from mec_gym.core.errors import InputError
from mec_gym.core.problem import Problem
from mec_gym.envs.actions import Choice, MultiChoice
from mec_gym.multiuser.caching import AGENT, CACHING, HELD, NUM_FLAGS, NUM_MEMORIES
from mec_gym.multiuser.observation import ControllerLayout

FORMS = ("binary", "multi-discrete", "discrete")  # of a server's action
CHANGES = INVALID + 1  # the row of `outcome` that counts the entries into caches
# The rows of a state's `by_user`. A CHOICE is the place or option that was carried out.
USER_TEC, USER_DELAY, USER_ENERGY, CHOICE, NUM_BY_USER = range(5)
OFFLOADED, HIT, NUM_MARKS = range(3)  # the rows of its `marks`


class ControllerEngine(Engine):
    """What the engines of several users do alike.

    Their state has `flags` and `memory` as in `Caches`. Of the last step, it has `by_user`
    (NUM_BY_USER, U), `marks` (NUM_MARKS, U), and `by_server` (S,), the TEC of each cache.

    Attributes:
        rule: The index of the caching rule in `CACHING`.
        num_choices: Of each user.
    """

    layout: ControllerLayout
    state: Any

    def __init__(
        self,
        problem: Problem,
        num_envs: int,
        layout: ControllerLayout,
        caching: str,
        *,
        num_choices: int,
        cells_per_task: int = 1,
    ) -> None:
        self.rule, self.num_choices = (
            CACHING.index(one_of("caching", caching, CACHING)),
            num_choices,
        )
        self.num_users, servers, programs = problem.counts[:3]
        bits = servers * programs * (self.rule == AGENT)
        choices = np.repeat([num_choices, 2], [self.num_users, bits])
        super().__init__(
            problem,
            num_envs,
            layout,
            MultiChoice(choices),
            choices=choices,
            mask_size=int(choices.sum()),
            tasks_per_step=self.num_users,
            cells_per_task=cells_per_task,
        )
        self._masks = self.zeros(self.mask_size, dtype=np.bool_)  # that the next actions obey
        if self.rule == AGENT:
            self.action_hint = ": the users' choices and the caches' bits, unless caching is a rule"

    def _shared_state(self) -> dict[str, Any]:
        """The arrays that every such state has, by name."""
        users, servers, programs = self.problem.counts[:3]
        return {
            "flags": self.zeros(NUM_FLAGS, servers, programs, dtype=np.bool_),
            "memory": self.zeros(NUM_MEMORIES, servers, programs),
            "by_user": self.zeros(NUM_BY_USER, users),
            "marks": self.zeros(NUM_MARKS, users, dtype=np.bool_),
            "by_server": self.zeros(servers),
        }

    def _own_info(self, outcome: Outcome, envs: int | slice) -> Info:
        by_user = self.state.by_user[envs].swapaxes(0, -2).copy()
        marks = self.state.marks[envs].swapaxes(0, -2).copy()
        return {
            "cache_changes": outcome[CHANGES],
            "user_tec": by_user[USER_TEC],
            "user_delay_s": by_user[USER_DELAY],
            "user_energy_j": by_user[USER_ENERGY],
            "server_tec": self.state.by_server[envs].copy(),
            "offloaded": marks[OFFLOADED],
            "hit": marks[HIT],
        }

    def decision(self, outcome: Outcome) -> tuple[bytes, bytes]:
        """The users' choices, and the caches that are HELD after the step."""
        return self.state.by_user[0, CHOICE].tobytes(), self.state.flags[0, HELD].tobytes()

    def _stacked(self, decisions: list[tuple[bytes, bytes]]) -> tuple[Ints, Bools]:
        """The (T, U) choices and the (T, S, N) caches of these decisions."""
        choices = np.frombuffer(b"".join(own for own, _ in decisions)).astype(np.int64)
        held = np.frombuffer(b"".join(own for _, own in decisions), np.bool_)
        caches = self.problem.counts[1:3]
        return choices.reshape(-1, self.num_users), held.reshape(len(decisions), *caches)

    @abstractmethod
    def shaping_by_user(self) -> tuple[Floats, Floats]:
        """(U,) each user's own part of the first environment's baseline, and of its potential."""


class ServerActions:
    """The form in which a server's agent acts. The first two `FORMS` have a bit per program.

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


def controller_actions(choices: Ints, asked: Bools, action_mode: str) -> Any:
    """An action per step, from the users' choices and the caches that are asked for in that step.

    It is the controller's with `discrete`, and a dict by agent with `parallel`.
    """
    bits = asked.astype(np.int8)
    if one_of("action_mode", action_mode, ["discrete", "parallel"]) == "discrete":
        return np.hstack([choices, bits.reshape(len(choices), bits[0].size)])
    return [
        {f"user_{user}": each for user, each in enumerate(own)}
        | {f"server_{server}": row for server, row in enumerate(caches)}
        for own, caches in zip(choices.tolist(), bits, strict=True)
    ]
