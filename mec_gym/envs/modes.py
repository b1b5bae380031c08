"""The forms of action and observation that an environment offers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.arrays import Bools
from mec_gym.core.checks import one_of
from mec_gym.core.errors import InputError
from mec_gym.envs.observation import ObservationLayout
from mec_gym.envs.physical import PhysicalLayout

ACTION_MODES = ("discrete", "placement")
LAYOUTS = {"costs": ObservationLayout, "physical": PhysicalLayout}


@dataclass
class Modes:
    """The environment's arguments of these names, checked."""

    action_mode: str = "discrete"
    observation_mode: str = "costs"
    dict_observation: Any = False  # becomes False, or the two keys

    def __post_init__(self) -> None:
        one_of("action_mode", self.action_mode, ACTION_MODES)
        one_of("observation_mode", self.observation_mode, LAYOUTS)
        keys = (
            ("observation", "action_mask")
            if self.dict_observation is True
            else self.dict_observation
        )
        is_text = isinstance(keys, list | tuple) and all(isinstance(key, str) for key in keys)
        if keys is not False and not (is_text and len(keys) == len(set(keys)) == 2):
            raise InputError(
                "dict_observation must be True, False, or the keys of the observation and the "
                f"mask, such as ('obs', 'mask'); not {keys!r}"
            )
        self.dict_observation = keys

    def space(self, layout: Any, mask_size: int) -> spaces.Space[Any]:
        """One environment's observation space."""
        if not self.dict_observation:
            return layout.space()
        parts = layout.space(), spaces.MultiBinary(mask_size)
        return spaces.Dict(dict(zip(self.dict_observation, parts, strict=True)))

    def shown(self, observation: Any, mask: Bools) -> Any:
        """What the environment returns as its observation."""
        if not self.dict_observation:
            return observation
        return dict(zip(self.dict_observation, (observation, mask.astype(np.int8)), strict=True))
