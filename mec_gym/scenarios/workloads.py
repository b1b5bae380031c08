"""Which program each task needs."""

import numpy as np

from mec_gym.base.arrays import Floats, Ints, Seeds
from mec_gym.base.checks import column
from mec_gym.base.errors import InputError
from mec_gym.base.streams import Stream, generator, uniform
from mec_gym.scenarios.scenario import Scenario, Workload


def draw_programs(scenario: Scenario, seeds: Seeds, taste_seeds: Seeds | None = None) -> Ints:
    """(M, B) program indexes, one column per seed. `taste_seeds` draw the rankings, if given."""
    if callable(scenario.workload):
        return np.column_stack([_call(scenario.workload, scenario, int(seed)) for seed in seeds])
    choice = uniform(seeds, Stream.PROGRAM_CHOICE, scenario.num_tasks)
    chance = uniform(seeds, Stream.PROGRAM_REPEAT, scenario.num_tasks)
    count = scenario.num_programs
    if scenario.workload == "markov":  # section VI: stay, or move to any other program
        jump = (1 + (choice * (count - 1)).astype(np.int64)) * (
            chance >= scenario.repeat_probability
        )
    elif scenario.workload == "pipeline":
        jump = np.where(chance < scenario.pipeline_probability, 1, choice * count).astype(np.int64)
    else:
        tastes = seeds if taste_seeds is None else taste_seeds
        return _draw_popular(scenario, tastes, choice, chance)
    jump[0] = choice[0] * count
    travelled = np.cumsum(jump, axis=0)
    return travelled - travelled // count * count  # NumPy's % is several times slower


def markov_chain(scenario: Scenario) -> tuple[Floats, Floats] | None:
    """The first task's distribution (N,) and the transitions (N, N); None if not Markov."""
    count, repeat = scenario.num_programs, scenario.repeat_probability
    even, stay = np.full(count, 1 / count), np.eye(count)
    if scenario.workload == "markov":
        move = (1 - stay) / (count - 1) if count > 1 else stay
        return even, repeat * stay + (1 - repeat) * move
    if scenario.workload == "pipeline":
        follow = scenario.pipeline_probability
        return even, follow * np.roll(stay, 1, axis=1) + (1 - follow) * even
    if scenario.workload == "zipf":
        popularity = _zipf(scenario)
        return popularity, repeat * stay + (1 - repeat) * popularity
    return None


def relabelled(program: Ints, draws: Floats) -> Ints:
    """Each column's programs under the permutation that sorts its N draws."""
    return np.take_along_axis(np.argsort(draws, axis=0, kind="stable"), program, axis=0)


def _zipf(scenario: Scenario) -> Floats:
    weights = np.arange(1.0, scenario.num_programs + 1) ** -scenario.zipf_exponent
    return weights / weights.sum()


def _draw_popular(scenario: Scenario, seeds: Seeds, choice: Floats, chance: Floats) -> Ints:
    """Repeat the last program, or draw afresh by popularity."""
    count, task = scenario.num_programs, np.arange(scenario.num_tasks)[:, None]
    program = np.searchsorted(np.cumsum(_zipf(scenario))[:-1], choice)
    if scenario.workload == "shuffled":
        program = relabelled(program, uniform(seeds, Stream.RANKING, count))
    if scenario.workload == "drift":
        favourite = (uniform(seeds, Stream.DRIFT, 1) * count).astype(np.int64)
        program = (program + favourite + task // scenario.drift_tasks) % count
    last_fresh = np.maximum.accumulate(task * (chance >= scenario.repeat_probability), axis=0)
    return np.take_along_axis(program, last_fresh, axis=0)


def _call(workload: Workload, scenario: Scenario, seed: int) -> Ints:
    tasks, count = scenario.num_tasks, scenario.num_programs
    drawn = column("workload", workload(generator(seed, Stream.PROGRAM_CHOICE), tasks, count))
    if len(drawn) != tasks or (drawn >= count).any() or (drawn != np.floor(drawn)).any():
        raise InputError(f"the workload must return {tasks} indexes from 0 to {count - 1}")
    return drawn.astype(np.int64)
