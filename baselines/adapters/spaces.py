"""A model's observation and action spaces show which environment it was trained in."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym import GraphLayout, InputError, NetworkLayout, ObservationLayout
from mec_gym.envs.observation import LAYOUTS
from mec_gym.slotted.envs.observation import MAX_LOG_UNIT


def keys_of(space: Any) -> tuple[str, str]:
    """Return the keys of the observation and of the mask. Without a dict, the first is empty."""
    if not isinstance(space, spaces.Dict):
        return "", "mask"
    keys = sorted(space, key=lambda key: isinstance(space[key], spaces.MultiBinary))
    if len(keys) != 2:
        raise _unknown_spaces(space)
    return keys[0], keys[1]


def is_slotted(box: Any) -> bool:
    """Whether this is a slotted observation. Its space does not show the whole of its layout."""
    return isinstance(box, spaces.Box) and box.low.ravel()[5:6].tolist() == [-MAX_LOG_UNIT]


def layout_of(box: Any, actions: Any, observation_mode: str) -> Any:
    """Return the layout of a single user, of task graphs, or of a network's controller or user."""
    if isinstance(box, spaces.Box) and len(box.shape) == 1:
        for guess in (_single_layout, _graph_layout, _network_layout):
            layout = guess(box, actions, observation_mode)
            if layout is not None and layout.space() == box:
                return layout
    raise _unknown_spaces((box.shape, actions))


def _single_layout(box: Any, actions: Any, mode: str) -> ObservationLayout | None:
    if not isinstance(actions, spaces.Discrete | spaces.MultiBinary):
        return None
    count = int(actions.n - 2 if isinstance(actions, spaces.Discrete) else actions.shape[0] - 1)
    layout = LAYOUTS[mode].of(box.low, np.ones(count + 2, np.bool_))
    return layout if min(count - 1, layout.lookahead) >= 0 else None


def _graph_layout(box: Any, actions: Any, mode: str) -> GraphLayout | None:
    if (chain := _single_layout(box, actions, mode)) is None:
        return None
    ahead = _solve(lambda k: GraphLayout(chain.num_programs, k).size, box.low.size)
    return GraphLayout(chain.num_programs, ahead)


def _network_layout(box: spaces.Box, actions: Any, mode: str) -> NetworkLayout | None:
    """Only the users' savings can be negative. Where they begin gives the number of programs."""
    savings = np.flatnonzero(box.low < 0)
    if not isinstance(actions, spaces.Discrete | spaces.MultiDiscrete) or not len(savings):
        return None
    is_user = isinstance(actions, spaces.Discrete)
    servers = int(actions.n if isinstance(actions, spaces.Discrete) else actions.nvec.flat[0]) - 1
    bare = NetworkLayout(None if is_user else len(savings), servers, 0, 0, mode == "physical")
    programs = _solve(lambda n: replace(bare, num_programs=n).offsets["saving"], savings[0])
    near = replace(bare, num_programs=programs)
    return replace(near, lookahead=_solve(lambda k: replace(near, lookahead=k).size, box.low.size))


def _solve(linear: Callable[[int], int], target: int) -> int:
    return max(int(target - linear(0)) // (linear(1) - linear(0)), 0)


def _unknown_spaces(found: object) -> InputError:
    return InputError(
        f"the model's spaces, {found}, are not those of an environment of mec-gym or a user of "
        "parallel_env; if a wrapper changed them, give a function (observation, action_mask) that "
        "does the same and calls predict"
    )
