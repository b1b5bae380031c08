"""The policy that all users of a network share. It reads what one user sees.

No weight belongs to a user or a server. A trunk reads the task, and what is known of three servers:
the user's cell, the one with its data, and the cheapest for this task. One small head, applied to
every server, scores running there. Programs are told apart as in `embedded_policy`, whose trunk
this is. It runs on NumPy arrays and on tensors.
"""

import functools
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from baselines.neural import embedded_policy
from baselines.neural.embedded_policy import EMBEDDING_WIDTH, FORBIDDEN, MAX_GAIN, NUM_POOLS
from baselines.neural.shared_policy import TRUNK_WIDTH
from mec_gym import NetworkLayout
from mec_gym.base.arrays import Ints, Singles

HEAD_WIDTH = 32
GAIN_SLOPE = 1.0  # fixed, as in `embedded_policy`

# The blocks that are read as they stand: of the user, of each server, and of each round ahead.
# `progress` has the place that it has for a single user, where the critic reads it.
_OWN = (
    *("local_cost", "upload_cost", "program_cost", "download_cost", "saving"),
    *("active", "switching_cost", "prefetch_weight", "ending", "progress"),
)
_OF_SERVER = (
    *("is_cell", "data_at", "cost", "has_program", "free_space", "crowd"),
    *("uplink_load", "downlink_load", "cpu_load", "cpu_cost", "wire_cost"),
)
_AHEAD = ("ahead_active", "ahead_local_cost", "ahead_upload_cost", "ahead_download_cost")
_NUM_OF_PROGRAM = 2  # whether the task's program is public, and its miss
_NUM_OF_CACHE = 12  # see `_of_caches`


class Inputs(NamedTuple):
    """All that the network reads of B observations. No weight has a part in it."""

    gain: Any  # (B, S) what each server saves at once with nobody else about, in cost units
    summary: Any  # (B, F)
    pools: Any  # (B, 3, N) the task's program, and the caches at its cell and beside its data
    per_server: Any  # (B, S, P)


def weight_shapes(lookahead: int, num_programs: int) -> dict[str, tuple[int, ...]]:
    """The network's arrays, for one that reads this many later rounds."""
    per_server = len(_OF_SERVER) + 1 + _NUM_OF_CACHE + 2 * lookahead
    summary = len(_OWN) + len(_AHEAD) * lookahead + _NUM_OF_PROGRAM + 3 * per_server
    return {
        "input": (summary + NUM_POOLS * EMBEDDING_WIDTH, TRUNK_WIDTH),
        "input_bias": (TRUNK_WIDTH,),
        "hidden": (TRUNK_WIDTH, TRUNK_WIDTH),
        "hidden_bias": (TRUNK_WIDTH,),
        "output": (TRUNK_WIDTH, 1 + HEAD_WIDTH),
        "output_bias": (1 + HEAD_WIDTH,),
        "server": (per_server, HEAD_WIDTH),
        "place": (HEAD_WIDTH,),
        "embedding": (num_programs, EMBEDDING_WIDTH),
    }


def read(layout: NetworkLayout, lookahead: int, observations: Singles) -> Inputs:
    """The inputs for B users' observations, as NumPy arrays."""
    own_entries, server_entries = _entries(layout, lookahead)
    block = functools.partial(layout.block, observations)
    costs, needs = np.expm1(block("cost")), block("needs")
    has = block("cached") + block("installed")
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
    pools = np.concatenate([needs[:, None], is_cell_or_source @ block("cached")], axis=1)
    return Inputs(gain, np.concatenate(summary, axis=1), pools, per_server)


def scores(xp: ModuleType, weights: Mapping[str, Any], inputs: Inputs, allowed: Any) -> Any:
    """(B, 1 + S) logits. `xp` is numpy or torch."""
    output = embedded_policy.trunk(xp, weights, inputs)  # type: ignore[arg-type]
    hidden = xp.tanh(inputs.per_server @ weights["server"] + output[:, None, 1:])
    servers = hidden @ weights["place"] + GAIN_SLOPE * inputs.gain
    return xp.where(allowed, xp.concatenate([output[:, :1], servers], axis=1), FORBIDDEN)


@functools.lru_cache(maxsize=16)
def _entries(layout: NetworkLayout, lookahead: int) -> tuple[Ints, Ints]:
    """Where the user's own fields are in an observation, and (S, F) each server's."""
    block = functools.partial(layout.block, np.arange(layout.size))
    own = [*map(block, _OWN), *(block(name)[:lookahead] for name in _AHEAD)]
    servers = [block(name)[-layout.num_servers :] for name in _OF_SERVER]
    return np.hstack(own), np.column_stack(servers)


def _of_caches(block: Any, has: Singles) -> Singles:
    """(B, S, 12) how the task's program stands at each server, against what is held there."""
    cached, frequency, recency = block("cached"), block("frequency"), block("recency")
    roots, needs, at_cell = np.sqrt(frequency), block("needs")[:, None], block("is_cell")[:, None]
    needed = [np.vecdot(needs, each) for each in (cached, recency, 2 * roots, block("size"))]
    count, others = cached.sum(axis=2) + 1e-6, 1 - cached
    elsewhere = np.minimum(has.sum(axis=1, keepdims=True) - has, 1)
    fields = [
        *needed,
        np.vecdot(has, frequency),  # the hit rate there
        np.vecdot(has, at_cell @ frequency),  # and that of the tasks of the user's cell
        np.vecdot(np.maximum(has, elsewhere), frequency),  # and with the other servers' help
        np.vecdot(cached, elsewhere) / count,
        2 * np.vecdot(cached, roots) / count,
        np.vecdot(cached, recency) / count,
        2 * (roots + others).min(axis=2),  # of the likely victims
        (recency + others).min(axis=2),
    ]
    return np.array(fields).transpose(1, 2, 0)
