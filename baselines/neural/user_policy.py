"""All users of a network share this policy, which reads what one user sees.

No weight belongs to a user or a server. A trunk reads the task, and what is known of three servers:
the user's cell, the one with its data, and the cheapest for this task. One small head, applied to
every server, scores running there. Programs are told apart as in `embedded_policy`, whose trunk
this is. It runs on NumPy arrays and on tensors.
"""

import functools
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from baselines.neural import embedded_policy
from baselines.neural.embedded_policy import EMBEDDING_WIDTH, MAX_GAIN, NUM_POOLS, Inputs
from baselines.neural.shared_policy import FORBIDDEN, Shapes, trunk_shapes
from mec_gym import NetworkLayout
from mec_gym.core.arrays import Ints, Singles

HEAD_WIDTH = 32
GAIN_SLOPE = 1.0  # This is not learned, as in `embedded_policy`.

# These blocks are read unchanged: the user's, each server's, and each later round's.
# `progress` has the same index as for a single user, because the critic reads it there.
_OWN = (
    *("local_cost", "upload_cost", "program_cost", "download_cost", "saving"),
    *("active", "switching_cost", "prefetch_weight", "ending", "progress"),
)
_OF_SERVER = (
    *("is_cell", "data_at", "cost", "has_program", "free_space", "crowd"),
    *("uplink_load", "downlink_load", "cpu_load", "cpu_cost", "wire_cost"),
)
_AHEAD = ("ahead_active", "ahead_local_cost", "ahead_upload_cost", "ahead_download_cost")
_NUM_OF_PROGRAM = 2  # These say whether the task's program is public, and what its miss costs.
_NUM_OF_CACHE = 12  # `_of_caches` computes these.


def weight_shapes(lookahead: int, num_programs: int) -> Shapes:
    """Return the shape of each array, for a policy that reads this many later rounds."""
    per_server = len(_OF_SERVER) + 1 + _NUM_OF_CACHE + 2 * lookahead
    summary = len(_OWN) + len(_AHEAD) * lookahead + _NUM_OF_PROGRAM + 3 * per_server
    return trunk_shapes(summary + NUM_POOLS * EMBEDDING_WIDTH, 1 + HEAD_WIDTH) | {
        "server": (per_server, HEAD_WIDTH),
        "place": (HEAD_WIDTH,),
        "embedding": (num_programs, EMBEDDING_WIDTH),
    }


def read(layout: NetworkLayout, lookahead: int, observations: Singles) -> Inputs:
    """Compute the policy's inputs from B users' observations."""
    own_entries, server_entries = _entries(layout, lookahead)
    block = functools.partial(layout.block, observations)
    costs, needs = np.expm1(block("cost")), block("needs")
    has = block("cached") + block("installed")
    # gain[b, s] is what server s saves at once if no other user is there, in cost units.
    gain = (costs[:, :1] - costs[:, 1:]).clip(-MAX_GAIN, MAX_GAIN)
    parts = [observations[:, server_entries], np.arcsinh(gain)[..., None], _of_caches(block, has)]
    if lookahead:
        parts.append(has @ block("ahead_needs")[:, :lookahead].swapaxes(1, 2))
        parts.append(block("ahead_is_cell")[:, :lookahead].swapaxes(1, 2))
    per_server = np.concatenate(parts, axis=2)
    is_cell_or_source = np.stack([block("is_cell"), block("data_at")[:, 1:]], axis=1)
    summary = [
        observations[:, own_entries],
        *(np.vecdot(needs, block(name))[:, None] for name in ("public", "miss")),
        *(is_cell_or_source @ per_server).swapaxes(0, 1),
        per_server[np.arange(len(gain)), gain.argmax(axis=1)],
    ]
    # The pools are the task's program, and the caches of its cell and of its data's server.
    pools = np.concatenate([needs[:, None], is_cell_or_source @ block("cached")], axis=1)
    return Inputs(gain, np.concatenate(summary, axis=1), pools, per_server)


def scores(xp: ModuleType, weights: Mapping[str, Any], inputs: Inputs, allowed: Any) -> Any:
    """Return (B, 1 + S) logits. `xp` is numpy or torch."""
    output = embedded_policy.trunk(xp, weights, inputs)
    hidden = xp.tanh(inputs.per_choice @ weights["server"] + output[:, None, 1:])
    servers = hidden @ weights["place"] + GAIN_SLOPE * inputs.gain
    return xp.where(allowed, xp.concatenate([output[:, :1], servers], axis=1), FORBIDDEN)


@functools.lru_cache(maxsize=16)
def _entries(layout: NetworkLayout, lookahead: int) -> tuple[Ints, Ints]:
    """Return the indexes of the user's own fields in an observation, and of each server's."""
    block = functools.partial(layout.block, np.arange(layout.size))
    own = [*map(block, _OWN), *(block(name)[:lookahead] for name in _AHEAD)]
    servers = [block(name)[-layout.num_servers :] for name in _OF_SERVER]
    return np.hstack(own), np.column_stack(servers)


def _of_caches(block: Any, has: Singles) -> Singles:
    """Return (B, S, 12) features that compare the task's program with each server's cache."""
    cached, frequency, recency = block("cached"), block("frequency"), block("recency")
    roots, needs, at_cell = np.sqrt(frequency), block("needs")[:, None], block("is_cell")[:, None]
    needed = [np.vecdot(needs, each) for each in (cached, recency, 2 * roots, block("size"))]
    count, others = cached.sum(axis=2) + 1e-6, 1 - cached
    elsewhere = np.minimum(has.sum(axis=1, keepdims=True) - has, 1)
    fields = [
        *needed,
        np.vecdot(has, frequency),  # This is the server's hit rate.
        np.vecdot(has, at_cell @ frequency),  # This is its hit rate for the user's cell.
        np.vecdot(np.maximum(has, elsewhere), frequency),  # This is the hit rate of all servers.
        np.vecdot(cached, elsewhere) / count,
        2 * np.vecdot(cached, roots) / count,
        np.vecdot(cached, recency) / count,
        2 * (roots + others).min(axis=2),  # These two describe the next program to be evicted.
        (recency + others).min(axis=2),
    ]
    return np.array(fields).transpose(1, 2, 0)
