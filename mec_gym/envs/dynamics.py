"""The compiled step. The single and the vector environment both run exactly this code.

E is the number of environments, and S the number of slots, each holding one instance.
"""

from typing import NamedTuple

from mec_gym.base.arrays import Bools, Floats, Ints, Singles
from mec_gym.base.compiling import inlined, without_allocation
from mec_gym.envs.observation import (
    AT_EDGE,
    CACHED,
    ENDING,
    EXISTS,
    FOLLOWED,
    FREE_SPACE,
    FREQUENCY,
    FREQUENCY_DECAY,
    IS_CACHED,
    IS_CURRENT,
    NUM_AHEAD_FIELDS,
    NUM_PROGRAM_FIELDS,
    NUM_TASK_FIELDS,
    PROGRESS,
    RECENCY,
    SAVING,
    SIZE,
)
from mec_gym.model.costs import DOWNLOAD

# tasks: (8, M + 1, S) float64; physical observations keep their values in further rows
NUM_TASK_ROWS = 8
PROGRAM, LOCAL_S, EDGE_S, UPLOAD_S, MISS_S, DOWNLOAD_S, PROGRAM_J, POWER_W = range(8)
# features: (5, M + 1, S) float32, the observed costs
# constants: (S, 6 + 4 N) float64; these, then N sizes, then the three static program fields
LENGTH, BETA, LIMIT, CPU_HZ, CPU_W, UNIT, SIZES = range(7)
# cursor: (E, 4) int64; an environment that is PAUSED sits out the step
SLOT, TASK, ON_SERVER, PAUSED = range(4)
# memory: (E, 3, N) float64; LAST_USED counts tasks from 1, and 0 is never
HELD, LAST_USED, SHARE = range(3)
# outcome: (10, E) float64
REWARD, DELAY, ENERGY, USED_HZ, USED_W, OFFLOADED, HIT, INVALID, DONE, CHANGED = range(10)
# What outcome[INVALID] says: that the mask forbade the action, or allowed it and it was repaired
MASKED, REPAIRED = 1, 2


class _Episode(NamedTuple):
    """One environment's part of those arrays, as `_part` cuts it from the whole."""

    tasks: Floats  # (8, M + 1)
    features: Singles  # (5, M + 1)
    constants: Floats  # (6 + 4 N,)
    cursor: Ints  # (4,)
    memory: Floats  # (3, N)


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
    everything = _Episode(tasks, features, constants, cursor, memory)
    for env in range(len(cursor)):
        if cursor[env, PAUSED]:
            for row in range(len(outcome)):
                outcome[row, env] = 0.0
        else:
            _advance(_part(everything, env), actions[env], outcome[:, env])
    first_ahead = NUM_TASK_FIELDS + NUM_PROGRAM_FIELDS * memory.shape[2]
    for env in range(len(cursor)):  # two loops run quicker than one that does both
        episode = _part(everything, env)
        load = _load(episode)
        _observe_task(episode, load, observations[env])
        _observe_programs(episode, observations[env])
        if observations.shape[1] > first_ahead:
            _observe_ahead(episode, observations[env, first_ahead:])
        _mask(episode, load, actions.shape[1] > 1, masks[env])


@inlined
def _part(everything: _Episode, env: int) -> _Episode:
    tasks, features, constants, cursor, memory = everything
    slot = cursor[env, SLOT]
    return _Episode(
        tasks[:, :, slot], features[:, :, slot], constants[slot], cursor[env], memory[env]
    )


@inlined
def _advance(episode: _Episode, action: Ints, outcome: Floats) -> None:
    program, offload = _program(episode), action[0] > 0
    miss = offload and episode.memory[HELD, program] == 0
    _count_use(episode, program)
    if len(action) > 1:
        change = _place(episode, program, action)
    else:
        change = _keep(episode, program, action[0])
    _evict_oldest(episode, change.load)
    done = episode.cursor[TASK] + 1 == episode.constants[LENGTH]
    _charge(episode, offload, miss, done, outcome)
    outcome[OFFLOADED], outcome[HIT], outcome[DONE] = offload, offload and not miss, done
    outcome[INVALID], outcome[CHANGED] = change.invalid, change.changed
    episode.cursor[TASK] += 1
    episode.cursor[ON_SERVER] = offload and not done


@inlined
def _program(episode: _Episode) -> int:
    return int(episode.tasks[PROGRAM, episode.cursor[TASK]])


@inlined
def _is_running(episode: _Episode) -> bool:
    return episode.cursor[TASK] < episode.constants[LENGTH]


@inlined
def _load(episode: _Episode) -> float:
    load = 0.0
    for j in range(episode.memory.shape[1]):
        load += episode.memory[HELD, j] * episode.constants[SIZES + j]
    return load


@inlined
def _count_use(episode: _Episode, program: int) -> None:
    memory = episode.memory
    memory[LAST_USED, program] = episode.cursor[TASK] + 1
    for j in range(memory.shape[1]):
        memory[SHARE, j] *= FREQUENCY_DECAY
    memory[SHARE, program] += 1 - FREQUENCY_DECAY


@inlined
def _place(episode: _Episode, program: int, action: Ints) -> _Change:
    """Hold the programs that a placement action asks for, of those that can be held."""
    held, limit = episode.memory[HELD], episode.constants[LIMIT]
    load, masked, lacking, changed = 0.0, False, False, False
    for j in range(len(held)):
        size, wanted = episode.constants[SIZES + j], action[1 + j] > 0
        allowed = held[j] > 0 or (j == program and size <= limit)
        hold = wanted and allowed and (held[j] > 0 or action[0] > 0)
        masked |= wanted and not allowed
        lacking |= wanted and not hold
        changed |= hold != (held[j] > 0)
        held[j] = hold
        load += hold * size
    return _Change(load, MASKED if masked else REPAIRED * (lacking or load > limit), changed)


@inlined
def _keep(episode: _Episode, program: int, action: int) -> _Change:
    """Keep a program that was uploaded, in free room or in place of the one that is named."""
    held, limit, load = episode.memory[HELD], episode.constants[LIMIT], _load(episode)
    size, victim = episode.constants[SIZES + program], action - 2
    uploaded, has_room = action > 0 and held[program] == 0, load + size <= limit
    replaces = victim >= 0 and uploaded and not has_room and size <= limit and held[victim] > 0
    keeps = replaces or (uploaded and has_room)
    if replaces:
        held[victim] = 0.0
        load -= episode.constants[SIZES + victim]
    if keeps:
        held[program] = 1.0
        load += size
    return _Change(load, MASKED * (victim >= 0 and not replaces), keeps)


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
    task, constants = episode.tasks[:, episode.cursor[TASK]], episode.constants
    local, on_server = not offload, episode.cursor[ON_SERVER] > 0
    local_s = local * task[LOCAL_S]
    upload_s = (offload and not on_server) * task[UPLOAD_S]
    program_j = miss * task[PROGRAM_J]
    delay = local_s + upload_s + offload * task[EDGE_S]
    delay += miss * task[MISS_S]
    delay += (local and on_server) * task[DOWNLOAD_S]
    if done and offload:
        delay += episode.tasks[DOWNLOAD_S, episode.cursor[TASK] + 1]
    energy = local_s * constants[CPU_W] + upload_s * task[POWER_W] + program_j
    outcome[REWARD] = -(constants[BETA] * delay + (1 - constants[BETA]) * energy)
    outcome[DELAY], outcome[ENERGY] = delay, energy
    outcome[USED_HZ] = local * constants[CPU_HZ]
    outcome[USED_W] = (upload_s + program_j > 0) * task[POWER_W]


@inlined
def _observe_task(episode: _Episode, load: float, observation: Singles) -> None:
    task, length, limit = episode.cursor[TASK], episode.constants[LENGTH], episode.constants[LIMIT]
    running, on_server = _is_running(episode), episode.cursor[ON_SERVER] > 0
    cached = running and episode.memory[HELD, _program(episode)] > 0
    for cost in range(5):
        observation[cost] = running * episode.features[cost, task]
    observation[AT_EDGE], observation[IS_CACHED] = on_server, cached
    observation[SAVING] = running * _saving(episode, on_server, cached)
    observation[FREE_SPACE] = max(1 - load / limit, 0.0) if limit > 0 else 0.0
    observation[PROGRESS] = task / length
    observation[ENDING] = 1 / (length - task) if running else 0.0


@inlined
def _saving(episode: _Episode, on_server: bool, cached: bool) -> float:
    task, beta = episode.tasks[:, episode.cursor[TASK]], episode.constants[BETA]
    stay = task[LOCAL_S] * (beta + (1 - beta) * episode.constants[CPU_W])
    stay += on_server * beta * task[DOWNLOAD_S]
    upload = task[UPLOAD_S] * (beta + (1 - beta) * task[POWER_W])
    miss = beta * task[MISS_S] + (1 - beta) * task[PROGRAM_J]
    leave = beta * task[EDGE_S] + (not on_server) * upload + (not cached) * miss
    return (stay - leave) / max(stay + leave, 1e-300)


@inlined
def _observe_programs(episode: _Episode, observation: Singles) -> None:
    memory, task, running = episode.memory, episode.cursor[TASK], _is_running(episode)
    count, program = memory.shape[1], _program(episode)
    last_time = int(memory[LAST_USED, program])
    successor = int(episode.tasks[PROGRAM, last_time]) if running and last_time else -1
    for j in range(count):
        entry, last_used = NUM_TASK_FIELDS + j, memory[LAST_USED, j]
        observation[entry + IS_CURRENT * count] = running and j == program
        observation[entry + CACHED * count] = memory[HELD, j]
        observation[entry + RECENCY * count] = (last_used > 0) / (task + 1 - last_used)
        observation[entry + FREQUENCY * count] = memory[SHARE, j]
        observation[entry + FOLLOWED * count] = j == successor
    for j in range(3 * count):
        observation[NUM_TASK_FIELDS + SIZE * count + j] = episode.constants[SIZES + count + j]


@inlined
def _observe_ahead(episode: _Episode, ahead: Singles) -> None:
    length, width = episode.constants[LENGTH], NUM_AHEAD_FIELDS + episode.memory.shape[1]
    for entry in range(len(ahead)):
        ahead[entry] = 0.0
    for k in range(len(ahead) // width):
        later, entry = episode.cursor[TASK] + 1 + k, k * width
        if later < length:
            for cost in range(5):
                ahead[entry + cost] = episode.features[cost, later]
            ahead[entry + EXISTS] = 1.0
            ahead[entry + NUM_AHEAD_FIELDS + int(episode.tasks[PROGRAM, later])] = 1.0
        elif later == length:
            ahead[entry + DOWNLOAD] = episode.features[DOWNLOAD, later]


@inlined
def _mask(episode: _Episode, load: float, placement: bool, mask: Bools) -> None:
    held, limit, program = episode.memory[HELD], episode.constants[LIMIT], _program(episode)
    size = episode.constants[SIZES + program]
    cacheable = _is_running(episode) and size <= limit
    mask[0] = mask[1] = True
    if placement:
        for j in range(len(held)):
            mask[2 + 2 * j] = True
            mask[3 + 2 * j] = held[j] > 0 or (cacheable and j == program)
    else:
        may_replace = cacheable and held[program] == 0 and load + size > limit
        for j in range(len(held)):
            mask[2 + j] = may_replace & (held[j] > 0)
