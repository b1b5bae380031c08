"""A Stable-Baselines3 model plays as an agent. It brings torch with it, so none is imported."""

import copy
import inspect
from typing import Any

import numpy as np
from gymnasium import spaces

from baselines.adapters.spaces import is_slotted, keys_of, layout_of
from baselines.errors import NotApplicable
from mec_gym import GraphLayout, InputError, NetworkLayout
from mec_gym.core.arrays import Bools
from mec_gym.core.checks import one_of
from mec_gym.multiuser.caching import CACHING

_CHOOSES_CACHES = "the model chooses the caches itself, so it cannot follow {!r}"
_NO_RULE = (
    "the model does not say which caching rule it was trained under; set it, as in "
    'model.caching = "lru", which is saved with the model, or give load_model caching="lru"'
)


def as_agent(given: Any) -> Any:
    """Wrap a model in a `ModelAgent`, and return anything else unchanged."""
    is_model = hasattr(given, "get_vec_normalize_env") and not hasattr(given, "act")
    return ModelAgent(given) if is_model and not inspect.isclass(given) else given


class ModelAgent:
    """This agent takes a model's best action, with its masks, recurrent state and normalisation.

    If it was trained in a network whose servers followed a rule, `model.caching` must name that.

    Args:
        vec_normalize: Give the `VecNormalize` of its training, if the model has lost it.
    """

    def __init__(self, model: Any, vec_normalize: Any = None) -> None:
        self.policy, self._algorithm = model.policy, type(model).__name__
        self._key, self._mask_key = keys_of(model.observation_space)
        is_placement = isinstance(model.action_space, spaces.MultiBinary)
        box = self._entries(model.observation_space)
        self.action_mode = "placement" if is_placement else "discrete"
        self.observation_mode = "physical" if box.dtype == np.float64 else "costs"
        self._box, self._actions, named = box, model.action_space, getattr(model, "caching", None)
        self._layout: Any = None
        if is_slotted(box):
            self.models, self.per_user = ["slotted"], isinstance(self._actions, spaces.Discrete)
            self.caching = (
                _rule(named) if self.per_user or named not in (None, "agent") else "agent"
            )
        else:
            self._layout = layout_of(box, model.action_space, self.observation_mode)
            self.caching = _caching(self._layout, model.action_space, named)
            self.per_user = isinstance(self._layout, NetworkLayout) and not self._layout.num_users
            self.reads_ahead = self._layout.lookahead
        # A subclass of either one may hide this argument among its **keywords.
        signatures = map(inspect.signature, (model.predict, self.policy.predict))
        self._takes_mask = any("action_masks" in each.parameters for each in signatures)
        self.statistics = _statistics(vec_normalize or model.get_vec_normalize_env())
        if not self.statistics and model._last_obs is not None:
            _check_unscaled(self._entries(model._last_obs), box)
        self._state: Any = None

    def reset(self, layout: Any, rng: np.random.Generator) -> None:
        """Begin an episode."""
        if self._layout is None:
            self._check_slotted(layout)
        elif layout != self._layout:
            raise NotApplicable(
                f"it was trained on {_described(self._layout)}, not {_described(layout)}"
            )
        self._state = None

    def act(self, observation: Any, action_mask: Bools) -> Any:
        """Return the model's deterministic action."""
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

    def _check_slotted(self, layout: Any) -> None:
        if layout.space() != self._box:
            raise NotApplicable("it was trained with other users, options, programs or lookahead")
        bits = layout.num_servers * layout.num_programs
        if not self.per_user and bits:
            chooses_caches = self._actions.shape == (layout.num_users + bits,)
            if chooses_caches != (self.caching == "agent"):
                raise InputError(
                    _CHOOSES_CACHES.format(self.caching) if chooses_caches else _NO_RULE
                )

    def _entries(self, observation: Any) -> Any:
        return observation[self._key] if self._key else observation

    def __deepcopy__(self, memo: object) -> "ModelAgent":
        """Copies share the policy, which playing does not change."""
        return copy.copy(self)

    def __repr__(self) -> str:
        scaled = ", normalised" if self.statistics else ""
        kind = f"{self._layout.num_programs} programs" if self._layout else "the slotted model"
        return f"<{self._algorithm} agent for {kind}{scaled}>"


def _caching(layout: Any, actions: Any, named: str | None) -> str:
    """Return `agent`, or the rule that the model names. Its spaces do not show the rule."""
    if not isinstance(layout, NetworkLayout) or actions.shape not in ((), (layout.num_users,)):
        if named not in (None, "agent"):
            raise InputError(_CHOOSES_CACHES.format(named))
        return "agent"
    return _rule(named)


def _rule(named: str | None) -> str:
    if named is None:
        raise InputError(_NO_RULE)
    return one_of("caching rule", named, CACHING[1:])


def _described(layout: Any) -> str:
    parts = f"{layout.num_programs} programs and a lookahead of {layout.lookahead}"
    if not isinstance(layout, NetworkLayout):
        return f"task graphs of {parts}" if isinstance(layout, GraphLayout) else parts
    users = f"{layout.num_users} users, " if layout.num_users else ""
    return f"a network of {users}{layout.num_servers} servers, {parts}"


def _statistics(normalizer: Any) -> dict[str, tuple[Any, Any, float]]:
    """Return a copy of each key's mean, standard deviation and clipping limit."""
    if normalizer is None or not normalizer.norm_obs:
        return {}
    running = normalizer.obs_rms
    return {
        key: (each.mean.copy(), np.sqrt(each.var + normalizer.epsilon), normalizer.clip_obs)
        for key, each in (running if isinstance(running, dict) else {"": running}).items()
    }


def _check_unscaled(last_seen: Any, box: Any) -> None:
    """A saved model has no statistics, but its last observation shows whether it needs them."""
    if (last_seen < box.low).any():
        raise InputError(
            "the model was trained under VecNormalize, whose statistics it does not hold; "
            "open it with baselines.rl.load_model(path, vec_normalize=their file)"
        )
