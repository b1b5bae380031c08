"""A Stable-Baselines3 model as an agent. The model brings torch with it, so none is imported."""

import copy
import inspect
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines.errors import NotApplicable
from mec_gym import InputError, ObservationLayout
from mec_gym.base.arrays import Bools
from mec_gym.envs.modes import LAYOUTS


def as_agent(given: Any) -> Any:
    """A `ModelAgent` for a model, and anything else as it is."""
    is_model = hasattr(given, "get_vec_normalize_env") and not hasattr(given, "act")
    return ModelAgent(given) if is_model and not inspect.isclass(given) else given


class ModelAgent:
    """Takes a model's best action, with its masks, recurrent state and normalisation.

    Args:
        vec_normalize: The `VecNormalize` that it was trained under, if the model has lost it.
    """

    def __init__(self, model: Any, vec_normalize: Any = None) -> None:
        self.policy, self._algorithm = model.policy, type(model).__name__
        self._key, self._mask_key = _keys(model.observation_space)
        is_placement = isinstance(model.action_space, spaces.MultiBinary)
        box = self._entries(model.observation_space)
        self.action_mode = "placement" if is_placement else "discrete"
        self.observation_mode = "physical" if box.dtype == np.float64 else "costs"
        self._layout = _layout(box, model.action_space, LAYOUTS[self.observation_mode])
        self.reads_ahead = self._layout.lookahead
        self._takes_mask = "action_masks" in inspect.signature(self.policy.predict).parameters
        self.statistics = _statistics(vec_normalize or model.get_vec_normalize_env())
        if not self.statistics and model._last_obs is not None:
            _check_unscaled(self._entries(model._last_obs), box)
        self._state: Any = None

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        if layout != self._layout:
            raise NotApplicable(
                f"it was trained on {self._layout.num_programs} programs and a lookahead of "
                f"{self._layout.lookahead}, not {layout.num_programs} and {layout.lookahead}"
            )
        self._state = None

    def act(self, observation: Any, action_mask: Bools) -> Any:
        """The model's deterministic action."""
        seen = {self._key: observation, self._mask_key: action_mask.astype(np.int8)}
        for key, (mean, deviation, limit) in self.statistics.items():
            seen[key] = np.clip((seen[key] - mean) / deviation, -limit, limit).astype(np.float32)
        action, self._state = self.policy.predict(
            seen if self._key else seen[""],
            self._state,
            np.array([self._state is None]),
            deterministic=True,
            **({"action_masks": action_mask} if self._takes_mask else {}),
        )
        return action

    def _entries(self, observation: Any) -> Any:
        return observation[self._key] if self._key else observation

    def __deepcopy__(self, memo: object) -> "ModelAgent":
        """Copies share the network, which playing does not change."""
        return copy.copy(self)

    def __repr__(self) -> str:
        scaled = ", normalised" if self.statistics else ""
        return f"<{self._algorithm} agent for {self._layout.num_programs} programs{scaled}>"


def _keys(space: Any) -> tuple[str, str]:
    """Those of the observation and the mask in a dict observation. Without one, the first is ""."""
    if not isinstance(space, spaces.Dict):
        return "", "mask"
    keys = sorted(space, key=lambda key: isinstance(space[key], spaces.MultiBinary))
    if len(keys) != 2:
        raise _foreign(space)
    return keys[0], keys[1]


def _layout(box: Any, actions: Any, kind: type[ObservationLayout]) -> ObservationLayout:
    if isinstance(box, spaces.Box) and isinstance(actions, spaces.Discrete | spaces.MultiBinary):
        count = int(actions.n - 2 if isinstance(actions, spaces.Discrete) else actions.shape[0] - 1)
        layout = kind.of(box.low, np.ones(count + 2, np.bool_))
        if min(count - 1, layout.lookahead) >= 0 and layout.space() == box:
            return layout
    raise _foreign((box.shape, actions))


def _foreign(found: object) -> InputError:
    return InputError(
        f"the model's spaces, {found}, are not those of MecCache-v0; if a wrapper changed them, "
        "give a function (observation, action_mask) that does the same and calls predict"
    )


def _statistics(normalizer: Any) -> dict[str, tuple[Any, Any, float]]:
    """Per key, the mean, deviation and limit, as they stand now."""
    if normalizer is None or not normalizer.norm_obs:
        return {}
    running = normalizer.obs_rms
    return {
        key: (each.mean.copy(), np.sqrt(each.var + normalizer.epsilon), normalizer.clip_obs)
        for key, each in (running if isinstance(running, dict) else {"": running}).items()
    }


def _check_unscaled(last_seen: Any, box: Any) -> None:
    """A saved model does not hold its statistics, but its last observation gives them away."""
    if (last_seen < box.low).any():
        raise InputError(
            "the model was trained under VecNormalize, whose statistics it does not hold; "
            "open it with baselines.rl.load_model(path, vec_normalize=their file)"
        )
