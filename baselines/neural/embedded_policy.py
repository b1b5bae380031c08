"""This policy adds to `shared_policy` a learned embedding that tells each program from the rest.

The trunk also reads the embeddings of the current, the cached and the frequent programs. The head
reads the embedding of the program to replace. So the policy can learn a fixed order or ranking.
For task graphs, the trunk also reads the lanes and the rest of the job.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from baselines.neural import shared_policy
from baselines.neural.shared_policy import FORBIDDEN, HEAD_WIDTH, TRUNK_WIDTH, Shapes
from mec_gym import GraphLayout, ObservationLayout
from mec_gym.core.arrays import Singles
from mec_gym.envs.observation import AT_EDGE, CACHED, COST_FIELDS, FREQUENCY, IS_CACHED, RECENCY
from mec_gym.graph.envs.observation import OF_JOB
from mec_gym.model.costs import DOWNLOAD, UPLOAD

EMBEDDING_WIDTH = 8
NUM_POOLS = 3  # Embeddings are summed over the current program, the cache, and by frequency.
NUM_ROOTS = 2  # Each program also has the square roots of its frequency and its recency.
MAX_GAIN = 100.0
GAIN_SLOPE = 0.5  # This is not learned, so it also holds in fades too rare to learn from.
KEPT_SHARE = 0.25  # With another number of programs, an embedding keeps this share.
_TRANSFERS = [UPLOAD, DOWNLOAD]


class Inputs(NamedTuple):
    """This is all that a policy with an embedding reads of B observations. No weight enters it.

    The *choices* are the programs to replace here, the servers in `user_policy`, and the options in
    `option_policy`.
    """

    gain: Any  # This is what offloading, or each choice, saves at once. The logits start from it.
    summary: Any  # (B, features)
    pools: Any  # pools[b, k, j] is the weight of embedding j in the k-th sum of embeddings.
    per_choice: Any  # (B, choices, features)


def weight_shapes(lookahead: int, num_programs: int) -> Shapes:
    """Return the shape of each array, for a policy that reads this many later tasks."""
    shared = shared_policy.weight_shapes(lookahead)
    summary = shared["input"][0] + 2 * NUM_ROOTS + 1
    return shared | {
        "input": (summary + NUM_POOLS * EMBEDDING_WIDTH, TRUNK_WIDTH),
        "program": (shared["program"][0] + NUM_ROOTS, HEAD_WIDTH),
        "embedding": (num_programs, EMBEDDING_WIDTH),
        "identity": (EMBEDDING_WIDTH, HEAD_WIDTH),
    }


def graph_weight_shapes(lookahead: int, num_programs: int) -> Shapes:
    """Return those shapes for task graphs."""
    shapes = weight_shapes(lookahead, num_programs)
    return shapes | {"input": (shapes["input"][0] + len(OF_JOB) + len(_TRANSFERS) + 1, TRUNK_WIDTH)}


def resize_embedding(weights: Mapping[str, Singles], num_programs: int) -> Mapping[str, Singles]:
    """Return the weights for any number of programs.

    With another number, a learned ranking tends to hold, but a learned cycle does not. So each
    embedding moves most of the way to the mean, and further programs get the mean.
    """
    known = weights.get("embedding")
    if known is None or len(known) == num_programs:
        return weights
    embedding = np.tile(known.mean(axis=0), (num_programs, 1))
    embedding[: len(known)] += KEPT_SHARE * (known[:num_programs] - known.mean(axis=0))
    return {**weights, "embedding": embedding}


def read(layout: ObservationLayout, lookahead: int, observations: Singles) -> Inputs:
    """Compute the policy's inputs from B observations."""
    task, programs, ahead = layout.split(observations)
    frequency = programs[:, FREQUENCY, None]
    # Shares have one scale throughout an episode, and square roots spread out small values.
    share = frequency / (frequency.sum(axis=-1, keepdims=True) + 0.1)
    roots = [3 * np.sqrt(share), np.sqrt(programs[:, RECENCY, None])]
    extended = np.concatenate([programs, *roots], axis=1)
    summary, per_program = shared_policy.summarise(np, lookahead, task, extended, ahead)
    gain = _gain(task)[:, None]
    summary = np.concatenate([summary, np.arcsinh(gain)], axis=1)
    pools = np.concatenate([programs[:, : CACHED + 1], 2 * share], axis=1)
    return Inputs(gain.clip(-MAX_GAIN, MAX_GAIN), summary, pools, per_program)


def read_graph(layout: GraphLayout, lookahead: int, observations: Singles) -> Inputs:
    """Compute the policy's inputs from B observations of task graphs."""
    ends = [layout.chain.size, -layout.num_programs]
    chain, of_job, uses_left = np.split(observations.copy(), ends, axis=1)
    chain[:, _TRANSFERS] = 0  # The step's costs already hold its transfers.
    inputs = read(layout.chain, lookahead, chain)
    own_uses = (uses_left * inputs.pools[:, 0]).sum(axis=1)
    more = of_job, observations[:, _TRANSFERS], own_uses  # The gain must stay the last entry.
    summary = np.column_stack([inputs.summary[:, :-1], *more, inputs.summary[:, -1]])
    return inputs._replace(summary=summary)


def trunk(xp: ModuleType, weights: Mapping[str, Any], inputs: Inputs) -> Any:
    """Apply the layers to the summary and the pooled embeddings. `xp` is numpy or torch."""
    pooled = inputs.pools.reshape(-1, inputs.pools.shape[-1]) @ weights["embedding"]
    seen = xp.concatenate([inputs.summary, pooled.reshape(len(inputs.summary), -1)], axis=1)
    return shared_policy.layers(xp, weights, seen)


def scores(xp: ModuleType, weights: Mapping[str, Any], inputs: Inputs, allowed: Any) -> Any:
    """Return (B, N + 2) logits. The head runs only for the replacements that are allowed."""
    output = trunk(xp, weights, inputs) + inputs.summary[:, -1:] * weights["saving"]
    local, offload = output[:, :1], output[:, 1:2] + GAIN_SLOPE * inputs.gain
    rows, replaced = xp.where(allowed[:, 2:])
    hidden = inputs.per_choice[rows, replaced] @ weights["program"] + output[rows, 2:]
    hidden = xp.tanh(hidden + (weights["embedding"] @ weights["identity"])[replaced])
    head = xp.full(allowed[:, 2:].shape, FORBIDDEN, dtype=output.dtype)
    head[rows, replaced] = hidden @ weights["replace"]
    return xp.concatenate([local, offload, offload + head], axis=1)


def _gain(task: Singles) -> Singles:
    local, edge, upload, miss, download = np.expm1(task[:, : len(COST_FIELDS)]).T
    at_edge, cached = task[:, AT_EDGE], task[:, IS_CACHED]
    return local + at_edge * download - edge - (1 - at_edge) * upload - (1 - cached) * miss
