"""Which program each task needs. Each named workload is one record in `WORKLOADS`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.core.arrays import Floats, Ints, Seeds
from mec_gym.core.checks import column
from mec_gym.core.errors import InputError
from mec_gym.core.streams import Stream, draw_with, uniform

_SORTED_AT_ONCE = 1_000_000  # programs times seeds

Workload = Callable[[np.random.Generator, int, int], ArrayLike]  # a user's own


class WorkloadSettings:
    """The parameters of a `Scenario` that a workload reads."""

    workload: str | Workload
    num_tasks: int
    num_programs: int
    repeat_probability: float
    pipeline_probability: float
    zipf_exponent: float
    drift_tasks: int


class ProgramDistribution(NamedTuple):
    """After program j, a task needs program j + `shift` with the chance `follow`.

    Otherwise its program is a fresh draw by popularity, as that of the first task is.

    Attributes:
        popularity: (N,) the chances of a fresh draw, by rank. Program j has rank j, unless
            `shuffled` or `drift_tasks` is set.
        avoids_last: Whether a fresh draw never gives the last program. It needs even popularity,
            and a `shift` of 0.
        shuffled: Whether each episode draws its ranking, as `first_ranks` does.
        drift_tasks: If not 0, each episode draws its first favourite as `first_ranks` does, and the
            ranking moves on by one program after this many tasks.
    """

    popularity: Floats
    follow: float
    shift: int = 0
    avoids_last: bool = False
    shuffled: bool = False
    drift_tasks: int = 0

    @property
    def net_follow(self) -> float:
        """The `follow` of the same distribution without `avoids_last`. It can be negative."""
        others = max(len(self.popularity) - 1, 1)
        return self.follow - self.avoids_last * (1 - self.follow) / others

    def first_ranks(self, seed: int) -> Ints:
        """(N,) each program's rank at the first task of this seed's episode."""
        seeds, count = np.array([seed], np.uint64), len(self.popularity)
        ranks = np.arange(count)
        if self.shuffled:
            ranks = np.argsort(relabelled(ranks[:, None], seeds, Stream.RANKING, count)[:, 0])
        return np.roll(ranks, _first_favourite(seeds, count).item()) if self.drift_tasks else ranks


class WorkloadRecord(NamedTuple):
    """A workload's sampler, and the distribution that it draws from.

    Attributes:
        draw: It takes the arguments of `draw_programs`, and gives its result.
        distribution: Give it only if it is exact, since bounds rest on it. Without it, no bound
            or policy assumes anything about the programs.
    """

    draw: Callable[[WorkloadSettings, Seeds, Seeds], Ints]
    distribution: Callable[[WorkloadSettings], ProgramDistribution] | None = None


def draw_programs(
    scenario: WorkloadSettings, seeds: Seeds, taste_seeds: Seeds | None = None
) -> Ints:
    """(M, B) program indexes, one column per seed. `taste_seeds` draw the rankings, if given."""
    return _record(scenario).draw(scenario, seeds, seeds if taste_seeds is None else taste_seeds)


def program_distribution(scenario: WorkloadSettings) -> ProgramDistribution | None:
    """What the scenario's workload declares; None if it declares nothing."""
    declare = _record(scenario).distribution
    return None if declare is None else declare(scenario)


def markov_chain(scenario: WorkloadSettings) -> tuple[Floats, Floats] | None:
    """The first task's distribution (N,) and the transitions (N, N); None if none are declared."""
    declared = program_distribution(scenario)
    if declared is None or declared.shuffled or declared.drift_tasks:
        return None
    count, follow, fresh = scenario.num_programs, declared.follow, declared.popularity
    following = np.roll(np.eye(count), declared.shift, axis=1)
    if declared.avoids_last and count > 1:
        fresh = (1 - following) / (count - 1)
    return declared.popularity, follow * following + (1 - follow) * fresh


def relabelled(program: Ints, seeds: Seeds, stream: Stream, count: int) -> Ints:
    """Each column's programs under the permutation of all `count` that its seed draws."""
    result, width = np.empty_like(program), max(_SORTED_AT_ONCE // count, 1)
    for first in range(0, len(seeds), width):
        part = slice(first, first + width)
        order = np.argsort(uniform(seeds[part], stream, count), axis=0, kind="stable")
        result[:, part] = np.take_along_axis(order, program[:, part], axis=0)
    return result


def _record(scenario: WorkloadSettings) -> WorkloadRecord:
    given = scenario.workload
    return WORKLOADS[given] if isinstance(given, str) else WorkloadRecord(partial(_call, given))


def _call(workload: Workload, scenario: WorkloadSettings, seeds: Seeds, _: Seeds) -> Ints:
    """Draw with the user's own function."""
    tasks, count, columns = scenario.num_tasks, scenario.num_programs, []
    for seed in seeds.tolist():
        given = draw_with(workload, seed, Stream.PROGRAM_CHOICE, tasks, count)
        drawn = column("workload", given)
        if len(drawn) != tasks or (drawn >= count).any() or (drawn != np.floor(drawn)).any():
            raise InputError(f"the workload must return {tasks} indexes from 0 to {count - 1}")
        columns.append(drawn.astype(np.int64))
    return np.column_stack(columns)


def _markov(scenario: WorkloadSettings) -> ProgramDistribution:
    """Section VI: a task repeats the last program, or moves to any other."""
    return ProgramDistribution(_even(scenario), scenario.repeat_probability, avoids_last=True)


def _draw_markov(scenario: WorkloadSettings, seeds: Seeds, _: Seeds) -> Ints:
    (choice, chance), count = _uniforms(scenario, seeds), scenario.num_programs
    jump = (1 + (choice * (count - 1)).astype(np.int64)) * (chance >= scenario.repeat_probability)
    return _walk(jump, choice[0], count)


def _pipeline(scenario: WorkloadSettings) -> ProgramDistribution:
    return ProgramDistribution(_even(scenario), scenario.pipeline_probability, shift=1)


def _draw_pipeline(scenario: WorkloadSettings, seeds: Seeds, _: Seeds) -> Ints:
    (choice, chance), count = _uniforms(scenario, seeds), scenario.num_programs
    jump = np.where(chance < scenario.pipeline_probability, 1, choice * count).astype(np.int64)
    return _walk(jump, choice[0], count)


def _zipf(scenario: WorkloadSettings) -> ProgramDistribution:
    weights = np.arange(1.0, scenario.num_programs + 1) ** -scenario.zipf_exponent
    return ProgramDistribution(weights / weights.sum(), scenario.repeat_probability)


def _by_popularity(declare: Callable[[WorkloadSettings], ProgramDistribution]) -> WorkloadRecord:
    """The record of a distribution that sets neither `shift` nor `avoids_last`."""

    def draw(scenario: WorkloadSettings, seeds: Seeds, taste_seeds: Seeds) -> Ints:
        declared, (choice, chance) = declare(scenario), _uniforms(scenario, seeds)
        count, task = scenario.num_programs, np.arange(scenario.num_tasks)[:, None]
        program = np.searchsorted(np.cumsum(declared.popularity)[:-1], choice)
        if declared.shuffled:
            program = relabelled(program, taste_seeds, Stream.RANKING, count)
        if declared.drift_tasks:
            moves = _first_favourite(taste_seeds, count) + task // declared.drift_tasks
            program = (program + moves) % count
        last_fresh = np.maximum.accumulate(task * (chance >= declared.follow), axis=0)
        return np.take_along_axis(program, last_fresh, axis=0)

    return WorkloadRecord(draw, declare)


def _even(scenario: WorkloadSettings) -> Floats:
    return np.full(scenario.num_programs, 1 / scenario.num_programs)


def _uniforms(scenario: WorkloadSettings, seeds: Seeds) -> list[Floats]:
    """(M, B) draws that choose a fresh program, and (M, B) that decide whether a task follows."""
    streams = (Stream.PROGRAM_CHOICE, Stream.PROGRAM_REPEAT)
    return [uniform(seeds, stream, scenario.num_tasks) for stream in streams]


def _walk(jump: Ints, start: Floats, count: int) -> Ints:
    """The programs that these jumps visit on a circle, from the one that `start` draws."""
    jump[0] = start * count
    travelled = np.cumsum(jump, axis=0)
    return travelled - travelled // count * count  # NumPy's % is several times slower


def _first_favourite(seeds: Seeds, count: int) -> Ints:
    return (uniform(seeds, Stream.DRIFT, 1) * count).astype(np.int64)


WORKLOADS = {
    "markov": WorkloadRecord(_draw_markov, _markov),
    "pipeline": WorkloadRecord(_draw_pipeline, _pipeline),
    "zipf": _by_popularity(_zipf),
    "shuffled": _by_popularity(lambda scenario: _zipf(scenario)._replace(shuffled=True)),
    "drift": _by_popularity(
        lambda scenario: _zipf(scenario)._replace(drift_tasks=scenario.drift_tasks)
    ),
}
