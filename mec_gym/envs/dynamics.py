"""The compiled step. The single and the vector environment both run exactly this code.

E is the number of environments, and S the number of slots, each holding one instance.
"""

from mec_gym.base.arrays import Bools, Floats, Ints, Singles, compiled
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

# tasks: (8, M + 1, S) float64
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


@compiled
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
    """Apply (E, 1) discrete or (E, 1 + N) placement actions, then observe."""
    _advance(actions, tasks, constants, cursor, memory, outcome)
    _observe(actions.shape[1] > 1, tasks, features, constants, cursor, memory, observations, masks)


@compiled
def _advance(
    actions: Ints, tasks: Floats, constants: Floats, cursor: Ints, memory: Floats, outcome: Floats
) -> None:
    count = memory.shape[2]
    for env in range(len(cursor)):
        if cursor[env, PAUSED]:
            for row in range(len(outcome)):
                outcome[row, env] = 0.0
            continue
        slot, task = cursor[env, SLOT], cursor[env, TASK]
        program = int(tasks[PROGRAM, task, slot])
        action = actions[env, 0]
        offload = action > 0
        miss = offload and memory[env, HELD, program] == 0
        limit = constants[slot, LIMIT]
        memory[env, LAST_USED, program] = task + 1
        load = 0.0
        for j in range(count):
            memory[env, SHARE, j] *= FREQUENCY_DECAY
            load += memory[env, HELD, j] * constants[slot, SIZES + j]
        memory[env, SHARE, program] += 1 - FREQUENCY_DECAY

        invalid = changed = False
        if actions.shape[1] > 1:
            load = 0.0
            for j in range(count):
                size = constants[slot, SIZES + j]
                available = memory[env, HELD, j] > 0 or (offload and j == program)
                wanted = actions[env, 1 + j] > 0
                hold = wanted and available and size <= limit
                invalid |= wanted and not hold
                changed |= hold != (memory[env, HELD, j] > 0)
                memory[env, HELD, j] = hold
                load += hold * size
            invalid |= load > limit
        else:
            size = constants[slot, SIZES + program]
            has_room = load + size <= limit
            replaces = action >= 2 and miss and not has_room and size <= limit
            replaces = replaces and memory[env, HELD, action - 2] > 0
            invalid = action >= 2 and not replaces
            if replaces:
                memory[env, HELD, action - 2] = 0.0
                load -= constants[slot, SIZES + action - 2]
            if replaces or (miss and has_room):
                memory[env, HELD, program] = 1.0
                load += size
                changed = True
        while load > limit:
            oldest = -1
            for j in range(count):
                takes_room = memory[env, HELD, j] > 0 and constants[slot, SIZES + j] > 0
                if takes_room and (
                    oldest < 0 or memory[env, LAST_USED, j] < memory[env, LAST_USED, oldest]
                ):
                    oldest = j
            if oldest < 0:
                break
            memory[env, HELD, oldest] = 0.0
            load -= constants[slot, SIZES + oldest]

        local, on_server = not offload, cursor[env, ON_SERVER] > 0
        done = task + 1 == constants[slot, LENGTH]
        power = tasks[POWER_W, task, slot]
        local_s = local * tasks[LOCAL_S, task, slot]
        upload_s = (offload and not on_server) * tasks[UPLOAD_S, task, slot]
        program_j = miss * tasks[PROGRAM_J, task, slot]
        delay = local_s + upload_s + offload * tasks[EDGE_S, task, slot]
        delay += miss * tasks[MISS_S, task, slot]
        delay += (local and on_server) * tasks[DOWNLOAD_S, task, slot]
        if done and offload:
            delay += tasks[DOWNLOAD_S, task + 1, slot]
        energy = local_s * constants[slot, CPU_W] + upload_s * power + program_j
        beta = constants[slot, BETA]
        outcome[REWARD, env] = -(beta * delay + (1 - beta) * energy)
        outcome[DELAY, env] = delay
        outcome[ENERGY, env] = energy
        outcome[USED_HZ, env] = local * constants[slot, CPU_HZ]
        outcome[USED_W, env] = (upload_s + program_j > 0) * power
        outcome[OFFLOADED, env] = offload
        outcome[HIT, env] = offload and not miss
        outcome[INVALID, env] = invalid
        outcome[DONE, env] = done
        outcome[CHANGED, env] = changed
        cursor[env, TASK] = task + 1
        cursor[env, ON_SERVER] = offload and not done


@compiled
def _observe(
    placement: bool,
    tasks: Floats,
    features: Singles,
    constants: Floats,
    cursor: Ints,
    memory: Floats,
    observations: Singles,
    masks: Bools,
) -> None:
    count = memory.shape[2]
    first_ahead = NUM_TASK_FIELDS + NUM_PROGRAM_FIELDS * count
    lookahead = (observations.shape[1] - first_ahead) // (NUM_AHEAD_FIELDS + count)
    for env in range(len(cursor)):
        slot, task = cursor[env, SLOT], cursor[env, TASK]
        length, limit = int(constants[slot, LENGTH]), constants[slot, LIMIT]
        running = task < length
        program = int(tasks[PROGRAM, task, slot])
        last_time = int(memory[env, LAST_USED, program])
        successor = int(tasks[PROGRAM, last_time, slot]) if running and last_time else -1
        load = 0.0
        for j in range(count):
            held, last_used = memory[env, HELD, j], memory[env, LAST_USED, j]
            load += held * constants[slot, SIZES + j]
            entry = NUM_TASK_FIELDS + j
            observations[env, entry + IS_CURRENT * count] = running and j == program
            observations[env, entry + CACHED * count] = held
            observations[env, entry + RECENCY * count] = (last_used > 0) / (task + 1 - last_used)
            observations[env, entry + FREQUENCY * count] = memory[env, SHARE, j]
            observations[env, entry + FOLLOWED * count] = j == successor
        for j in range(3 * count):
            observations[env, NUM_TASK_FIELDS + SIZE * count + j] = constants[
                slot, SIZES + count + j
            ]

        on_server = cursor[env, ON_SERVER] > 0
        cached = running and memory[env, HELD, program] > 0
        for cost in range(5):
            observations[env, cost] = running * features[cost, task, slot]
        beta = constants[slot, BETA]
        stay = tasks[LOCAL_S, task, slot] * (beta + (1 - beta) * constants[slot, CPU_W])
        stay += on_server * beta * tasks[DOWNLOAD_S, task, slot]
        upload = tasks[UPLOAD_S, task, slot] * (beta + (1 - beta) * tasks[POWER_W, task, slot])
        miss = beta * tasks[MISS_S, task, slot] + (1 - beta) * tasks[PROGRAM_J, task, slot]
        leave = beta * tasks[EDGE_S, task, slot] + (not on_server) * upload + (not cached) * miss
        observations[env, AT_EDGE] = on_server
        observations[env, IS_CACHED] = cached
        observations[env, SAVING] = running * (stay - leave) / max(stay + leave, 1e-300)
        observations[env, FREE_SPACE] = max(1 - load / limit, 0.0) if limit > 0 else 0.0
        observations[env, PROGRESS] = task / length
        observations[env, ENDING] = 1 / (length - task) if running else 0.0

        for k in range(lookahead):
            later, entry = task + 1 + k, first_ahead + k * (NUM_AHEAD_FIELDS + count)
            for offset in range(NUM_AHEAD_FIELDS + count):
                observations[env, entry + offset] = 0.0
            if later < length:
                for cost in range(5):
                    observations[env, entry + cost] = features[cost, later, slot]
                observations[env, entry + EXISTS] = 1.0
                needed = int(tasks[PROGRAM, later, slot])
                observations[env, entry + NUM_AHEAD_FIELDS + needed] = 1.0
            elif later == length:
                observations[env, entry + 4] = features[4, later, slot]

        size = constants[slot, SIZES + program]
        cacheable = running and size <= limit
        masks[env, 0] = masks[env, 1] = True
        if placement:
            for j in range(count):
                masks[env, 2 + 2 * j] = True
                masks[env, 3 + 2 * j] = memory[env, HELD, j] > 0 or (cacheable and j == program)
        else:
            may_replace = cacheable and not cached and load + size > limit
            for j in range(count):
                masks[env, 2 + j] = may_replace & (memory[env, HELD, j] > 0)
