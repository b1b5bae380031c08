"""`ShapedReward`'s terms for a network."""

import numpy as np

from mec_gym.core.arrays import Bools, Floats
from mec_gym.envs.shaping import Shaper
from mec_gym.multiuser.caching import HELD
from mec_gym.network.envs.state import ROUND
from mec_gym.network.model import tables


class NetworkShaper(Shaper):
    """Each term is a single user's, summed over the users and the servers."""

    def _cold_start(self) -> float:
        return super()._cold_start() * self._engine.layout.num_users

    def _begun(self) -> Bools:
        return self._engine.cursor[:, ROUND] > 0

    def baseline(self) -> Floats:
        return self.user_baselines().sum(axis=1)

    def potential(self) -> Floats:
        return self.cache_worths() + self.user_worths().sum(axis=1)

    def _by_user(self) -> tuple[Floats, Floats]:
        return self.user_baselines()[0], self.user_worths()[0]

    def user_baselines(self) -> Floats:
        """(E, U) each task run locally, or alone at its cell from cold if that is cheaper."""
        own, envs = self._engine.tables, np.arange(len(self._engine.cursor))[:, None]
        task = np.moveaxis(own.tasks[envs[:, 0], self._engine.cursor[:, ROUND]], -1, 0)
        program = np.moveaxis(own.programs[envs, task[tables.PROGRAM].astype(np.int64)], -1, 0)
        cpu_hz = own.servers[envs, task[tables.CELL].astype(np.int64), tables.CPU_HZ]
        beta = own.constants[:, [tables.BETA]]
        sending_s = (task[tables.BITS] + program[tables.UPLOAD_BITS]) * task[
            tables.UPLINK_S_PER_BIT
        ]
        delay_s = sending_s + program[tables.GENERATION_S] + task[tables.CYCLES] / cpu_hz
        cold = beta * delay_s + (1 - beta) * sending_s * task[tables.POWER_W]
        return np.minimum(beta * task[tables.LOCAL_S] + (1 - beta) * task[tables.LOCAL_J], cold)

    def user_worths(self) -> Floats:
        """(E, U) the potential of each user's data."""
        return (self._engine.states.source > 0) * self._typical.upload

    def cache_worths(self) -> Floats:
        """(E,) the potential of all caches."""
        switching = self._engine.tables.constants[:, [tables.SWITCHING_COST]]
        copies = self._engine.states.caches[:, HELD].sum(axis=1)
        return (copies * (self._typical_misses() + switching)).sum(axis=1)
