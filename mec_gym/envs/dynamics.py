"""The compiled step. The single and the vector environment both run exactly this code.

E is the number of environments, and S the number of slots, each holding one instance. Conditions
are joined by `&` and `|` where `and` and `or` would make branches that no processor can foresee.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.core.engine import DELAY, DONE, ENERGY, INVALID, MASKED, PAUSED, REPAIRED, REWARD, STEP
from mec_gym.envs import observation as fields
from mec_gym.envs.observation import FREQUENCY_DECAY, NUM_AHEAD_FIELDS
from mec_gym.model.costs import DOWNLOAD

# tasks: (8, M + 1, S) float64; physical observations keep their values in further rows
NUM_TASK_ROWS = 8
PROGRAM, LOCAL_S, EDGE_S, UPLOAD_S, MISS_S, DOWNLOAD_S, PROGRAM_J, POWER_W = range(8)
# features: (5, M + 1, S) float32, the observed costs
# constants: (S, 6 + 4 N) float64; these, then N sizes, then the three static program fields
LENGTH, BETA, LIMIT, CPU_HZ, CPU_W, UNIT, SIZES = range(7)
# cursor: (E, 4) int64; these follow STEP and PAUSED
SLOT, ON_SERVER = range(2, 4)
# memory: (E, 3, N) float64; LAST_USED counts tasks from 1, and 0 is never
HELD, LAST_USED, SHARE = range(3)
# outcome: (10, E) float64
USED_HZ, USED_W, OFFLOADED, HIT, CHANGED, NUM_OUTCOMES = range(INVALID + 1, INVALID + 7)


class _Arrays(NamedTuple):
    """The arrays above, for all environments."""

    tasks: Floats
    features: Singles
    constants: Floats
    cursor: Ints
    memory: Floats


class _Episode(NamedTuple):
    """One environment's part of those arrays, and its present task."""

    tasks: Floats  # of all slots, since a view across rows is slow to make
    features: Singles
    constants: Floats  # (6 + 4 N,)
    memory: Floats  # (3, N)
    slot: int
    task: int
    program: int
    on_server: bool
    running: bool


class _Change(NamedTuple):
    """What an action did to the cache."""

    load: float  # which may be past the limit until `_evict_oldest` has run
    invalid: int  # 0, MASKED or REPAIRED
    changed: bool


@without_allocation
def step(
    actions: Ints,
    tasks: Floats,
    features: Singles,
    constants: Floats,
    cursor: Ints,
    memory: Floats,
    outcome: Floats,
    observations: Singles,
    masks: Bools,
) -> None:
    """Apply (E, 1) discrete or (E, 1 + N) placement actions, then observe.

    The arrays come one by one, since numba takes longer to type a tuple than to run a step.
    """
    everything = _Arrays(tasks, features, constants, cursor, memory)
    for env in range(len(cursor)):
        if cursor[env, PAUSED]:
            for row in range(len(outcome)):
                outcome[row, env] = 0.0
        else:
            _advance(_part(everything, env), actions[env], cursor[env], outcome[:, env])
    for env in range(len(cursor)):  # short loops, whose values stay in registers, run quickest
        _observe_catalogue(_part(everything, env), observations[env])
    for env in range(len(cursor)):
        _observe_programs(_part(everything, env), observations[env])
    for env in range(len(cursor)):
        episode = _part(everything, env)
        load = _load(episode)
        _observe_task(episode, load, observations[env])
        _mask(episode, load, actions.shape[1] > 1, masks[env])
    first_ahead = _entry(fields.NUM_PROGRAM_FIELDS, memory.shape[2])
    if observations.shape[1] > first_ahead:
        for env in range(len(cursor)):
            _observe_ahead(_part(everything, env), observations[env, first_ahead:])


@inlined
def _part(everything: _Arrays, env: int) -> _Episode:
    tasks, features, constants, cursor, memory = everything
    slot, task = _index(cursor[env, SLOT]), _index(cursor[env, STEP])
    return _Episode(
        tasks,
        features,
        constants[slot],
        memory[env],
        slot,
        task,
        _index(tasks[PROGRAM, task, slot]),
        cursor[env, ON_SERVER] > 0,
        task < constants[slot, LENGTH],
    )


@inlined
def _index(number: float) -> int:
    """The number in a form that is plainly not negative, so that indexing need not wrap it."""
    return int(np.uint32(number))


@inlined
def _entry(field: int, count: int) -> int:
    """Where a field of the programs starts in an observation."""
    return _index(fields.NUM_TASK_FIELDS + field * count)


@inlined
def _now(episode: _Episode, row: int) -> float:
    return episode.tasks[row, episode.task, episode.slot]


@inlined
def _advance(episode: _Episode, action: Ints, cursor: Ints, outcome: Floats) -> None:
    offload = action[0] > 0
    miss = offload & (episode.memory[HELD, episode.program] == 0)
    done = episode.task + 1 == episode.constants[LENGTH]
    _charge(episode, offload, miss, done, outcome)
    _count_use(episode)
    change = _place(episode, action) if len(action) > 1 else _keep(episode, action[0])
    _evict_oldest(episode, change.load)
    outcome[OFFLOADED], outcome[HIT], outcome[DONE] = offload, offload & (not miss), done
    outcome[INVALID], outcome[CHANGED] = change.invalid, change.changed
    cursor[STEP], cursor[ON_SERVER] = episode.task + 1, offload & (not done)


@inlined
def _load(episode: _Episode) -> float:
    load = 0.0
    for j in range(episode.memory.shape[1]):
        load += episode.memory[HELD, j] * episode.constants[SIZES + j]
    return load


@inlined
def _count_use(episode: _Episode) -> None:
    memory, program = episode.memory, episode.program
    memory[LAST_USED, program] = episode.task + 1
    for j in range(memory.shape[1]):
        memory[SHARE, j] *= FREQUENCY_DECAY
    memory[SHARE, program] += 1 - FREQUENCY_DECAY


@inlined
def _place(episode: _Episode, action: Ints) -> _Change:
    """Hold the programs that a placement action asks for, of those that can be held."""
    held, limit = episode.memory[HELD], episode.constants[LIMIT]
    load, masked, lacking, changed = 0.0, False, False, False
    for j in range(len(held)):
        size, wanted = episode.constants[SIZES + j], action[1 + j] > 0
        allowed = held[j] > 0 or (j == episode.program and size <= limit)
        hold = wanted and allowed and (held[j] > 0 or action[0] > 0)
        masked |= wanted and not allowed
        lacking |= wanted and not hold
        changed |= hold != (held[j] > 0)
        held[j] = hold
        load += hold * size
    return _Change(load, MASKED if masked else REPAIRED * (lacking or load > limit), changed)


@inlined
def _keep(episode: _Episode, action: int) -> _Change:
    """Keep a program that was uploaded, in free room or in place of the one that is named."""
    held, limit, load = episode.memory[HELD], episode.constants[LIMIT], _load(episode)
    program, victim = episode.program, action - 2
    size = episode.constants[SIZES + program]
    uploaded, has_room = (action > 0) & (held[program] == 0), load + size <= limit
    named = max(victim, 0)
    replaces = (victim >= 0) & uploaded & (not has_room) & (size <= limit) & (held[named] > 0)
    keeps = replaces | (uploaded & has_room)
    held[named] -= replaces
    held[program] += keeps
    load -= replaces * episode.constants[SIZES + named]
    load += keeps * size
    return _Change(load, MASKED * ((victim >= 0) & (not replaces)), keeps)


@inlined
def _evict_oldest(episode: _Episode, load: float) -> None:
    held, last_used = episode.memory[HELD], episode.memory[LAST_USED]
    while load > episode.constants[LIMIT]:
        oldest = -1
        for j in range(len(held)):
            takes_room = held[j] > 0 and episode.constants[SIZES + j] > 0
            if takes_room and (oldest < 0 or last_used[j] < last_used[oldest]):
                oldest = j
        if oldest < 0:
            break
        held[oldest] = 0.0
        load -= episode.constants[SIZES + oldest]


@inlined
def _charge(episode: _Episode, offload: bool, miss: bool, done: bool, outcome: Floats) -> None:
    """Write the task's delay, energy and reward, and the frequency and power that it used."""
    constants, local, on_server = episode.constants, not offload, episode.on_server
    local_s = local * _now(episode, LOCAL_S)
    upload_s = (offload & (not on_server)) * _now(episode, UPLOAD_S)
    program_j, power_w = miss * _now(episode, PROGRAM_J), _now(episode, POWER_W)
    delay = local_s + upload_s + offload * _now(episode, EDGE_S)
    delay += miss * _now(episode, MISS_S)
    delay += (local & on_server) * _now(episode, DOWNLOAD_S)
    if done & offload:
        delay += episode.tasks[DOWNLOAD_S, episode.task + 1, episode.slot]
    energy = local_s * constants[CPU_W] + upload_s * power_w + program_j
    outcome[REWARD] = -(constants[BETA] * delay + (1 - constants[BETA]) * energy)
    outcome[DELAY], outcome[ENERGY] = delay, energy
    outcome[USED_HZ] = local * constants[CPU_HZ]
    outcome[USED_W] = (upload_s + program_j > 0) * power_w


@inlined
def _observe_task(episode: _Episode, load: float, observation: Singles) -> None:
    task, length, limit = episode.task, episode.constants[LENGTH], episode.constants[LIMIT]
    running, on_server = episode.running, episode.on_server
    cached = running & (episode.memory[HELD, episode.program] > 0)
    for cost in range(5):
        observation[cost] = running * episode.features[cost, task, episode.slot]
    observation[fields.AT_EDGE], observation[fields.IS_CACHED] = on_server, cached
    observation[fields.SAVING] = running * _saving(episode, on_server, cached)
    observation[fields.FREE_SPACE] = max(1 - load / limit, 0.0) if limit > 0 else 0.0
    observation[fields.PROGRESS] = task / length
    observation[fields.ENDING] = 1 / (length - task) if running else 0.0


@inlined
def _saving(episode: _Episode, on_server: bool, cached: bool) -> float:
    beta = episode.constants[BETA]
    stay = _now(episode, LOCAL_S) * (beta + (1 - beta) * episode.constants[CPU_W])
    stay += on_server * beta * _now(episode, DOWNLOAD_S)
    upload = _now(episode, UPLOAD_S) * (beta + (1 - beta) * _now(episode, POWER_W))
    miss = beta * _now(episode, MISS_S) + (1 - beta) * _now(episode, PROGRAM_J)
    leave = beta * _now(episode, EDGE_S) + (not on_server) * upload + (not cached) * miss
    return (stay - leave) / max(stay + leave, 1e-300)


@inlined
def _observe_catalogue(episode: _Episode, observation: Singles) -> None:
    count = episode.memory.shape[1]
    entry, constant = _entry(fields.SIZE, count), _index(SIZES + count)
    for j in range(3 * count):
        observation[entry + j] = episode.constants[constant + j]


@inlined
def _observe_programs(episode: _Episode, observation: Singles) -> None:
    memory, count = episode.memory, episode.memory.shape[1]
    for j in range(count):
        age = episode.task + 1 - memory[LAST_USED, j]
        observation[_entry(fields.IS_CURRENT, count) + j] = 0.0
        observation[_entry(fields.CACHED, count) + j] = memory[HELD, j]
        observation[_entry(fields.RECENCY, count) + j] = (memory[LAST_USED, j] > 0) / age
        observation[_entry(fields.FREQUENCY, count) + j] = memory[SHARE, j]
        observation[_entry(fields.FOLLOWED, count) + j] = 0.0
    last_time = _index(memory[LAST_USED, episode.program])
    successor = _index(episode.tasks[PROGRAM, last_time, episode.slot])
    observation[_entry(fields.IS_CURRENT, count) + episode.program] = episode.running
    observation[_entry(fields.FOLLOWED, count) + successor] = episode.running & (last_time > 0)


@inlined
def _observe_ahead(episode: _Episode, ahead: Singles) -> None:
    length, width = episode.constants[LENGTH], NUM_AHEAD_FIELDS + episode.memory.shape[1]
    for entry in range(len(ahead)):
        ahead[entry] = 0.0
    for k in range(len(ahead) // width):
        later, entry = episode.task + 1 + k, k * width
        if later < length:
            for cost in range(5):
                ahead[entry + cost] = episode.features[cost, later, episode.slot]
            ahead[entry + fields.EXISTS] = 1.0
            ahead[entry + NUM_AHEAD_FIELDS + int(episode.tasks[PROGRAM, later, episode.slot])] = 1.0
        elif later == length:
            ahead[entry + DOWNLOAD] = episode.features[DOWNLOAD, later, episode.slot]


@inlined
def _mask(episode: _Episode, load: float, placement: bool, mask: Bools) -> None:
    held, limit, program = episode.memory[HELD], episode.constants[LIMIT], episode.program
    size = episode.constants[SIZES + program]
    cacheable = episode.running & (size <= limit)
    mask[0] = mask[1] = True
    if placement:
        for j in range(len(held)):
            mask[2 + 2 * j] = True
            mask[3 + 2 * j] = held[j] > 0 or (cacheable and j == program)
    else:
        may_replace = cacheable & (held[program] == 0) & (load + size > limit)
        for j in range(len(held)):
            mask[2 + j] = may_replace & (held[j] > 0)
