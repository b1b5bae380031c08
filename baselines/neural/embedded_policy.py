"""The shared network, plus a learned embedding of each program that tells it from the others.

The trunk also reads the embeddings of the current, the cached and the frequent programs. The head
reads that of the program to replace, and learns of the current one from the trunk. So the network
can learn a fixed order or ranking. Like `shared_policy`, it runs on NumPy arrays and on tensors.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from baselines.neural import shared_policy
from baselines.neural.shared_policy import HEAD_WIDTH, TRUNK_WIDTH
from mec_gym import ObservationLayout
from mec_gym.base.arrays import Singles
from mec_gym.envs.observation import AT_EDGE, CACHED, COST_FIELDS, FREQUENCY, IS_CACHED, RECENCY

EMBEDDING_WIDTH = 8
NUM_POOLS = 3  # the current program, the cached ones, and all by their frequency
NUM_ROOTS = 2  # further fields per program: the square roots of its frequency and recency
MAX_GAIN = 100.0
GAIN_SLOPE = 0.5  # fixed, so that it also holds in fades too rare to learn from
KEPT_SHARE = 0.25  # of an embedding, on another number of programs
FORBIDDEN = -1e9  # the score of a masked action


class Inputs(NamedTuple):
    """All that the network reads of B observations. No weight has a part in it."""

    gain: Any  # (B, 1) what offloading this task saves at once, in cost units
    summary: Any  # (B, S)
    pools: Any  # (B, 3, N) each program's part in each sum of embeddings
    per_program: Any  # (B, N, P)


def weight_shapes(lookahead: int, num_programs: int) -> dict[str, tuple[int, ...]]:
    """The network's arrays, for one that reads this many later tasks."""
    shared = shared_policy.weight_shapes(lookahead)
    summary = shared["input"][0] + 2 * NUM_ROOTS + 1
    return shared | {
        "input": (summary + NUM_POOLS * EMBEDDING_WIDTH, TRUNK_WIDTH),
        "program": (shared["program"][0] + NUM_ROOTS, HEAD_WIDTH),
        "embedding": (num_programs, EMBEDDING_WIDTH),
        "identity": (EMBEDDING_WIDTH, HEAD_WIDTH),
    }


def fitted(weights: Mapping[str, Singles], num_programs: int) -> Mapping[str, Singles]:
    """The weights for any number of programs.

    With another number, a learned ranking tends to hold and a learned cycle does not. So each
    program keeps only a part of what set it apart, and further programs are taken as average.
    """
    known = weights["embedding"]
    if len(known) == num_programs:
        return weights
    embedding = np.tile(known.mean(axis=0), (num_programs, 1))
    embedding[: len(known)] += KEPT_SHARE * (known[:num_programs] - known.mean(axis=0))
    return {**weights, "embedding": embedding}


def read(layout: ObservationLayout, lookahead: int, observations: Singles) -> Inputs:
    """The inputs, as NumPy arrays."""
    task, programs, ahead = layout.split(observations)
    frequency = programs[:, FREQUENCY, None]
    share = frequency / (frequency.sum(axis=-1, keepdims=True) + 0.1)  # as large early as late
    roots = [3 * np.sqrt(share), np.sqrt(programs[:, RECENCY, None])]  # these spread small values
    summary, per_program = shared_policy.summarise_parts(
        np, lookahead, task, np.concatenate([programs, *roots], axis=1), ahead
    )
    gain = _gain(task)[:, None]
    return Inputs(
        gain.clip(-MAX_GAIN, MAX_GAIN),
        np.concatenate([summary, np.arcsinh(gain)], axis=1),
        np.concatenate([programs[:, : CACHED + 1], 2 * share], axis=1),
        per_program,
    )


def trunk(xp: ModuleType, weights: Mapping[str, Any], inputs: Inputs) -> Any:
    """Two layers over the summary and the pooled embeddings. `xp` is numpy or torch."""
    pooled = inputs.pools.reshape(-1, inputs.pools.shape[-1]) @ weights["embedding"]
    seen = xp.concatenate([inputs.summary, pooled.reshape(len(inputs.summary), -1)], axis=1)
    return shared_policy.layers(xp, weights, seen)


def scores(xp: ModuleType, weights: Mapping[str, Any], inputs: Inputs, allowed: Any) -> Any:
    """(B, N + 2) logits. The head runs only for the replacements that are allowed."""
    output = trunk(xp, weights, inputs) + inputs.summary[:, -1:] * weights["saving"]
    local, offload = output[:, :1], output[:, 1:2] + GAIN_SLOPE * inputs.gain
    rows, victims = xp.where(allowed[:, 2:])
    hidden = inputs.per_program[rows, victims] @ weights["program"] + output[rows, 2:]
    hidden = xp.tanh(hidden + (weights["embedding"] @ weights["identity"])[victims])
    head = xp.full(allowed[:, 2:].shape, FORBIDDEN, dtype=output.dtype)
    head[rows, victims] = hidden @ weights["replace"]
    return xp.concatenate([local, offload, offload + head], axis=1)


def _gain(task: Singles) -> Singles:
    local, edge, upload, miss, download = np.expm1(task[:, : len(COST_FIELDS)]).T
    at_edge, cached = task[:, AT_EDGE], task[:, IS_CACHED]
    return local + at_edge * download - edge - (1 - at_edge) * upload - (1 - cached) * miss
