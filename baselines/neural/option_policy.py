"""All users of a slotted model share this policy, which reads what one user sees.

One small head, applied to every option, scores it. A learned embedding tells the options apart, and
a trunk reads the task. It runs on NumPy arrays and on tensors.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from baselines.neural import embedded_policy
from baselines.neural.embedded_policy import EMBEDDING_WIDTH, FORBIDDEN
from baselines.neural.shared_policy import trunk_shapes
from mec_gym import SlottedLayout
from mec_gym.core.arrays import Singles

HEAD_WIDTH = 32
MAX_FEATURES = 8  # It reads the first so many of a cost model's features.
GAIN_SLOPE = 2.0  # This is not learned, so the policy starts near the cheapest option.
_PER_OPTION, _OF_TASK = 8, 10

Scales = Mapping[str, list[float]]  # by a feature's name, its mean and its standard deviation


class OptionInputs(NamedTuple):
    """This is all that the policy reads of B observations. It does not depend on any weight."""

    gain: Any  # gain[b, o] is at most 0. It is the cheapest option's scaled cost less that of o.
    summary: Any  # (B, F)
    pools: Any  # (B, 1, O) the options that are available
    per_option: Any  # (B, O, P)


def weight_shapes(lookahead: int, num_options: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array. Under a caching rule, later slots are of no use."""
    summary = _OF_TASK + MAX_FEATURES + 2 * _PER_OPTION
    return trunk_shapes(summary + EMBEDDING_WIDTH, HEAD_WIDTH) | {
        "option": (_PER_OPTION, HEAD_WIDTH),
        "identity": (EMBEDDING_WIDTH, HEAD_WIDTH),
        "place": (HEAD_WIDTH,),
        "embedding": (num_options, EMBEDDING_WIDTH),
    }


def read(layout: SlottedLayout, scales: Scales, observations: Singles) -> OptionInputs:
    """Compute the policy's inputs from B users' observations."""

    def block(name: str) -> Singles:
        return layout.block(observations, name)

    cost, available, load = block("cost"), block("available"), np.expm1(block("load"))
    masked = np.where(available > 0, cost, cost.max(axis=1, keepdims=True))
    gain = masked.min(axis=1, keepdims=True) - masked
    # Beside last slot's loads, this is what an option's own would add to the others' costs.
    waiting = 2 * np.vecdot(np.sqrt(load), np.sqrt(np.expm1(block("last_load")))[:, None])
    sharers = np.vecdot(load > 0, block("last_sharers")[:, None])
    urgency, loaded = block("urgency"), load.sum(axis=2)
    fields = (
        cost,
        gain,
        available,
        urgency,
        urgency > 1,
        np.log1p(loaded),
        np.log1p(waiting),
        sharers,
    )
    per_option = np.stack(fields, axis=2, dtype=np.float32)
    requests = np.expm1(block("requests"))
    hits = (requests * block("cached")).sum(axis=(1, 2))
    task = [
        block("late_cost"),
        block("active"),
        np.log1p(requests.sum(axis=(1, 2))),
        np.log1p(hits),
    ]
    task += [np.log1p(available.sum(axis=1)), gain.min(axis=1), sharers.max(axis=1)]
    # `progress` has the same index as for a single user, because the critic reads it there.
    task += [block("phase"), block("ending"), block("progress")]
    task += [np.arcsinh((block(name) - mean) / spread) for name, (mean, spread) in scales.items()]
    summary = np.pad(np.column_stack(task), ((0, 0), (0, MAX_FEATURES - len(scales))))
    cheapest = per_option[np.arange(len(cost)), (gain - 1 + available).argmax(axis=1)]
    summary = np.hstack([summary, per_option[:, 0], cheapest], dtype=np.float32)
    return OptionInputs(gain, summary, available[:, None].copy(), per_option)


def scores(xp: ModuleType, weights: Mapping[str, Any], inputs: OptionInputs, allowed: Any) -> Any:
    """Return (B, O) logits. `xp` is numpy or torch."""
    output = embedded_policy.trunk(xp, weights, inputs)  # type: ignore[arg-type]
    own = inputs.per_option @ weights["option"] + weights["embedding"] @ weights["identity"]
    logits = xp.tanh(own + output[:, None]) @ weights["place"] + GAIN_SLOPE * inputs.gain
    return xp.where(allowed, logits, FORBIDDEN)
