"""`observation_mode="physical"`: the usual observation, followed by its causes in SI units."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.arrays import Bools, Floats
from mec_gym.core.errors import InputError
from mec_gym.envs.observation import (
    NUM_AHEAD_FIELDS,
    NUM_PROGRAM_FIELDS,
    NUM_TASK_FIELDS,
    ObservationLayout,
    View,
    in_tec,
    reference_costs,
)
from mec_gym.model.costs import Batch
from mec_gym.model.system import System

SYSTEM_FIELDS = ("cost_unit", "cache_capacity")
PROGRAM_FIELDS = ("upload_bits", "program_size", "generation_s")
TASK_FIELDS = ("channel_gain", "snr", "input_bits", "cycles")
LARGEST = 1e300  # Gymnasium's checker wants a finite bound


@dataclass(frozen=True)
class PhysicalView:
    """A physical observation by name. It also has the fields of the usual view, costs in TEC."""

    view: View
    cache_capacity: float  # C
    upload_bits: Floats  # (N,) s_j
    program_size: Floats  # (N,) c_j
    generation_s: Floats  # (N,) D_j
    channel_gain: float  # h
    snr: float  # of the uplink at full power, P_max h / sigma^2
    input_bits: float  # O
    cycles: float  # L
    next_tasks: Floats  # (K, 4) those last four, for each later task in sight

    @property
    def snr_db(self) -> float:
        """The SNR in decibels."""
        return 10 * math.log10(self.snr) if self.snr else -math.inf

    def __getattr__(self, name: str) -> Any:
        if name not in View._fields:
            raise AttributeError(f"a physical observation has no {name!r}")
        return getattr(self.view, name)


class PhysicalLayout(ObservationLayout):
    """Names the entries of a physical observation.

    >>> PhysicalLayout(num_programs=1).names[-5:]
    ('generation_s[0]', 'channel_gain', 'snr', 'input_bits', 'cycles')
    """

    @staticmethod
    def of(observation: Any, action_mask: Bools) -> "PhysicalLayout":
        """The layout of an observation in the default action mode, told from the two lengths."""
        if observation.dtype == np.float32:
            raise InputError(
                'this observation is not physical; give the agent observation_mode = "physical"'
            )
        count, task = action_mask.shape[-1] - 2, len(TASK_FIELDS)
        fixed = NUM_TASK_FIELDS + len(SYSTEM_FIELDS) + task
        ahead = observation.shape[-1] - fixed - (NUM_PROGRAM_FIELDS + len(PROGRAM_FIELDS)) * count
        return PhysicalLayout(count, ahead // (NUM_AHEAD_FIELDS + count + task))

    @cached_property
    def usual(self) -> ObservationLayout:
        """The layout of the entries that come first."""
        return ObservationLayout(self.num_programs, self.lookahead)

    @cached_property
    def size(self) -> int:
        """The observation's length."""
        per_episode = len(SYSTEM_FIELDS) + len(PROGRAM_FIELDS) * self.num_programs
        return self.usual.size + per_episode + len(TASK_FIELDS) * (1 + self.lookahead)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """One name per entry."""
        return (
            *self.usual.names,
            *SYSTEM_FIELDS,
            *(f"{name}[{j}]" for name in PROGRAM_FIELDS for j in range(self.num_programs)),
            *TASK_FIELDS,
            *(f"ahead{k + 1}.{name}" for k in range(self.lookahead) for name in TASK_FIELDS),
        )

    def split(self, observation: Any) -> tuple[Any, Any, Any]:
        """The three parts of the usual entries."""
        return self.usual.split(observation[..., : self.usual.size])

    def read(self, observation: Any, *, tec: bool = True) -> Any:
        """Decode one observation as a `PhysicalView`."""
        view, count = self._view(observation), self.num_programs
        unit, capacity = observation[self.usual.size :][:2].tolist()
        rest = observation[self.usual.size + len(SYSTEM_FIELDS) :]
        bits, sizes, seconds = rest[: 3 * count].reshape(3, count)
        tasks = rest[3 * count :].reshape(-1, len(TASK_FIELDS))
        gain, snr, input_bits, cycles = tasks[0].tolist()
        later = tasks[1 : 1 + len(view.next_programs)]
        view = in_tec(view, unit) if tec else view
        return PhysicalView(
            view, capacity, bits, sizes, seconds, gain, snr, input_bits, cycles, later
        )

    def space(self) -> spaces.Space[Any]:
        """The observation space."""
        usual: Any = self.usual.space()
        added = self.size - self.usual.size
        low, high = np.append(usual.low, [0.0] * added), np.append(usual.high, [LARGEST] * added)
        return spaces.Box(low, high, dtype=np.float64)


def physical_values(system: System, batch: Batch) -> tuple[Floats, Floats]:
    """(4, M + 1, B) of `TASK_FIELDS`, and (B, 2 + 3 N) of the fields that an episode keeps."""
    with np.errstate(over="ignore"):
        snr = batch.channel_gain * (system.max_transmit_power_w / system.uplink_noise_w)
    tasks = np.stack([batch.channel_gain, snr, batch.input_bits, batch.cycles])
    fixed = np.tile([[reference_costs(system)[0]], [system.cache_capacity]], snr.shape[1])
    kept = np.concatenate([fixed, batch.upload_bits, batch.size, batch.generation_s]).T
    return np.minimum(tasks, LARGEST), np.minimum(kept, LARGEST)
