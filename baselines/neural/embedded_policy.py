"""This policy adds to `shared_policy` a learned embedding that tells each program from the rest.

The trunk also reads the embeddings of the current, the cached and the frequent programs. The head
reads the embedding of the program to replace. So the policy can learn a fixed order or ranking.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from baselines.neural import shared_policy
from baselines.neural.shared_policy import HEAD_WIDTH, TRUNK_WIDTH
from mec_gym import ObservationLayout
from mec_gym.core.arrays import Singles
from mec_gym.envs.observation import AT_EDGE, CACHED, COST_FIELDS, FREQUENCY, IS_CACHED, RECENCY

EMBEDDING_WIDTH = 8
NUM_POOLS = 3  # Embeddings are summed over the current program, the cache, and by frequency.
NUM_ROOTS = 2  # Each program also has the square roots of its frequency and its recency.
MAX_GAIN = 100.0
GAIN_SLOPE = 0.5  # This is not learned, so it also holds in fades too rare to learn from.
KEPT_SHARE = 0.25  # With another number of programs, an embedding keeps this share.
FORBIDDEN = -1e9  # A masked action gets this score.


class EmbeddedInputs(NamedTuple):
    """This is all that the policy reads of B observations. It does not depend on any weight."""

    gain: Any  # gain[b, 0] is what offloading this task saves at once, in cost units.
    summary: Any  # (B, S)
    pools: Any  # pools[b, k, j] is program j's weight in the k-th sum of embeddings.
    per_program: Any  # (B, N, P)


def weight_shapes(lookahead: int, num_programs: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array, for a policy that reads this many later tasks."""
    shared = shared_policy.weight_shapes(lookahead)
    summary = shared["input"][0] + 2 * NUM_ROOTS + 1
    return shared | {
        "input": (summary + NUM_POOLS * EMBEDDING_WIDTH, TRUNK_WIDTH),
        "program": (shared["program"][0] + NUM_ROOTS, HEAD_WIDTH),
        "embedding": (num_programs, EMBEDDING_WIDTH),
        "identity": (EMBEDDING_WIDTH, HEAD_WIDTH),
    }


def resize_embedding(weights: Mapping[str, Singles], num_programs: int) -> Mapping[str, Singles]:
    """Return the weights for any number of programs.

    With another number, a learned ranking tends to hold, but a learned cycle does not. So each
    embedding moves most of the way to the mean, and further programs get the mean.
    """
    known = weights["embedding"]
    if len(known) == num_programs:
        return weights
    embedding = np.tile(known.mean(axis=0), (num_programs, 1))
    embedding[: len(known)] += KEPT_SHARE * (known[:num_programs] - known.mean(axis=0))
    return {**weights, "embedding": embedding}


def read(layout: ObservationLayout, lookahead: int, observations: Singles) -> EmbeddedInputs:
    """Compute the policy's inputs from B observations."""
    task, programs, ahead = layout.split(observations)
    frequency = programs[:, FREQUENCY, None]
    # Shares have one scale throughout an episode, and square roots spread out small values.
    share = frequency / (frequency.sum(axis=-1, keepdims=True) + 0.1)
    roots = [3 * np.sqrt(share), np.sqrt(programs[:, RECENCY, None])]
    summary, per_program = shared_policy.summarise(
        np, lookahead, task, np.concatenate([programs, *roots], axis=1), ahead
    )
    gain = _gain(task)[:, None]
    return EmbeddedInputs(
        gain.clip(-MAX_GAIN, MAX_GAIN),
        np.concatenate([summary, np.arcsinh(gain)], axis=1),
        np.concatenate([programs[:, : CACHED + 1], 2 * share], axis=1),
        per_program,
    )


def trunk(xp: ModuleType, weights: Mapping[str, Any], inputs: EmbeddedInputs) -> Any:
    """Apply the layers to the summary and the pooled embeddings. `xp` is numpy or torch."""
    pooled = inputs.pools.reshape(-1, inputs.pools.shape[-1]) @ weights["embedding"]
    seen = xp.concatenate([inputs.summary, pooled.reshape(len(inputs.summary), -1)], axis=1)
    return shared_policy.layers(xp, weights, seen)


def scores(xp: ModuleType, weights: Mapping[str, Any], inputs: EmbeddedInputs, allowed: Any) -> Any:
    """Return (B, N + 2) logits. The head runs only for the replacements that are allowed."""
    output = trunk(xp, weights, inputs) + inputs.summary[:, -1:] * weights["saving"]
    local, offload = output[:, :1], output[:, 1:2] + GAIN_SLOPE * inputs.gain
    rows, replaced = xp.where(allowed[:, 2:])
    hidden = inputs.per_program[rows, replaced] @ weights["program"] + output[rows, 2:]
    hidden = xp.tanh(hidden + (weights["embedding"] @ weights["identity"])[replaced])
    head = xp.full(allowed[:, 2:].shape, FORBIDDEN, dtype=output.dtype)
    head[rows, replaced] = hidden @ weights["replace"]
    return xp.concatenate([local, offload, offload + head], axis=1)


def _gain(task: Singles) -> Singles:
    local, edge, upload, miss, download = np.expm1(task[:, : len(COST_FIELDS)]).T
    at_edge, cached = task[:, AT_EDGE], task[:, IS_CACHED]
    return local + at_edge * download - edge - (1 - at_edge) * upload - (1 - cached) * miss
