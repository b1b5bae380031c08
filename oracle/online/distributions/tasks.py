"""The distribution of a task's costs, as a finite set of equally likely tasks.

The tasks come from evenly spread points, so a mean over them is a quasi-Monte Carlo quadrature.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mec_gym import InputError, Instance, NetworkScenario, Scenario
from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.streams import Stream, generator
from mec_gym.model.costs import Batch, usage, weigh
from mec_gym.multiuser.users import Grid
from mec_gym.network.model.tables import task_table
from mec_gym.scenarios.channels import Rician, gain_distribution, rician_gains
from mec_gym.scenarios.generation import between
from mec_gym.scenarios.workloads import ProgramDistribution, program_distribution

NUM_SAMPLES = 2048


class TaskSamples(NamedTuple):
    """The costs of K equally likely tasks. The result's download is distributed like any other."""

    local: Floats  # (K,)
    edge: Floats  # (K,)
    upload: Floats  # (K,)
    miss: Floats  # (N, K)
    download: Floats  # (K,)


def declared_distributions(scenario: Scenario) -> tuple[ProgramDistribution, Rician]:
    """Return the distributions of the workload and the channel, for a method that needs both."""
    if (workload := program_distribution(scenario)) is None:
        raise InputError("the workload's distribution is not known")
    if (channel := gain_distribution(scenario)) is None:
        raise InputError("the channel's distribution is not known")
    return workload, channel


def even_points(count: int, dimensions: int) -> Floats:
    """Return a Kronecker sequence, with each coordinate moved to the midpoints of equal cells."""
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (dimensions + 1))
    points = np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, dimensions + 1)) % 1
    return (points.argsort(axis=0).argsort(axis=0) + 0.5) / count


def unit_costs(scenario: Scenario, bits: Floats, cycles: Floats, gains: Floats) -> Floats:
    """Return the (5, *shape) costs of tasks whose program has one bit and no generation time.

    `bits` and `cycles` are uniform draws from 0 to 1, and have the shape of `gains`.
    """
    bits, cycles = bits.reshape(-1, 1), cycles.reshape(-1, 1)
    batch = Batch(
        program=np.zeros(bits.shape, np.int64),
        input_bits=between(scenario, "input_bits", bits),
        cycles=between(scenario, "cycles", cycles),
        channel_gain=gains.reshape(-1, 1),
        upload_bits=np.ones((1, 1)),
        size=np.ones((1, 1)),
        generation_s=np.zeros((1, 1)),
    )
    return np.reshape(weigh(scenario.beta, usage(scenario.system, batch)), (5, *gains.shape))


def quadrature_costs(scenario: Scenario, channel: Rician, count: int = NUM_SAMPLES) -> Floats:
    """Return the (5, count) `unit_costs` of evenly spread tasks over this channel."""
    if callable(scenario.workload):  # It does not change these costs, and may not be hashable.
        scenario = scenario.replace(workload="markov")
    return _quadrature_costs(scenario, channel, count)


@lru_cache(maxsize=16)
def _quadrature_costs(scenario: Scenario, channel: Rician, count: int) -> Floats:
    bits, cycles, radius, angle = even_points(count, 4).T
    gains = rician_gains(channel._replace(fading_correlation=0), radius, angle)
    return unit_costs(scenario, bits, cycles, gains)


def deepest_fade(channel: Rician) -> float:
    """Return the quadrature's lowest gain. About one task in NUM_SAMPLES has a lower one."""
    radius, angle = even_points(NUM_SAMPLES, 4).T[2:]
    return float(rician_gains(channel._replace(fading_correlation=0), radius, angle).min())


def episode_samples(scenario: Scenario, costs: Floats, upload_bits: Floats) -> TaskSamples:
    """Turn (5, K) `unit_costs` into the tasks of an episode whose programs have these bits."""
    return task_samples(costs, scenario.beta * np.ravel(scenario.generation_s), upload_bits)


def task_samples(costs: Floats, generation: Floats, sent: Floats) -> TaskSamples:
    """Return these tasks, with miss[j, k] = generation[j] + sent[j] * costs[MISS, k]."""
    local, edge, upload, per_unit, download = costs
    miss = generation[:, None] + sent[:, None] * per_unit
    return TaskSamples(local, edge, upload, miss, download)


def independent_generator(seed: int) -> np.random.Generator:
    """Return random numbers that the seed fixes, and that no instance or agent uses."""
    return generator(seed, Stream.AGENT).spawn(1)[0]


def program_sizes(scenario: Scenario) -> tuple[float, ...]:
    """Return one size for each program."""
    return tuple(np.broadcast_to(scenario.program_size, scenario.num_programs).tolist())


def upload_bits_of(scenario: Scenario, instance: Instance) -> Floats:
    """Return each program's bits, after checking that the instance matches the scenario."""
    if not isinstance(instance, Instance):
        raise InputError(f"this needs an Instance, not {type(instance).__name__}")
    bits, generation_s = np.array([(p.upload_bits, p.generation_s) for p in instance.programs]).T
    for what, same in [
        ("number of tasks", instance.num_tasks == scenario.num_tasks),
        ("number of programs", instance.num_programs == scenario.num_programs),
        ("system", instance.system == scenario.system),
        ("program sizes", tuple(instance.sizes) == program_sizes(scenario)),
    ]:
        if not same:
            raise InputError(f"the instance and the scenario differ in their {what}")
    if (generation_s != scenario.generation_s).any():
        raise InputError("the instance and the scenario differ in their generation times")
    return bits


class Forecast(NamedTuple):
    """What each user will do in some rounds. After a task of program i, the next one needs

    program j with the probability follow * [j = successor[user, i]] + fresh[round, user, j].
    """

    tasks: Floats  # [round, user, sample] is one of equally likely rows of the table of tasks.
    active: Floats  # [round, user] is the probability of a task.
    fresh: Floats
    successor: Ints
    follow: float


def sample_tasks(scenario: NetworkScenario, cell: Ints, gain: Floats, draws: Floats) -> Floats:
    """Return rows of the table of tasks. `draws` are uniform, for the bits and for the cycles."""
    bits, cycles = between(scenario, "input_bits", draws[0]), between(scenario, "cycles", draws[1])
    return task_table(scenario, Grid(*np.broadcast_arrays(True, 0, cell, bits, cycles, gain)))
