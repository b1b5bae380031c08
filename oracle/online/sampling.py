"""Evenly spread tasks, which stand for a scenario's distribution in every expectation."""

from functools import lru_cache

import numpy as np

from mec_gym import InputError, Instance, Scenario
from mec_gym.base.arrays import Floats
from mec_gym.base.streams import Stream, generator
from mec_gym.envs.observation import View, cost_feature, reference_costs
from mec_gym.model.costs import Batch, usage, weigh
from mec_gym.scenarios.channels import Rician, gain_distribution, rician_gains
from mec_gym.scenarios.workloads import ProgramDistribution, program_distribution
from oracle.online.induction import Samples

NUM_SAMPLES = 2048


def declared_distributions(scenario: Scenario) -> tuple[ProgramDistribution, Rician]:
    """Those of the workload and the channel, for a method that needs both."""
    if (workload := program_distribution(scenario)) is None:
        raise InputError("the workload's distribution is not known")
    if (channel := gain_distribution(scenario)) is None:
        raise InputError("the channel's distribution is not known")
    return workload, channel


def even_points(count: int, dimensions: int) -> Floats:
    """A Kronecker sequence, with each coordinate moved to the midpoints of `count` equal cells."""
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (dimensions + 1))
    points = np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, dimensions + 1)) % 1
    return (points.argsort(axis=0).argsort(axis=0) + 0.5) / count


def unit_costs(scenario: Scenario, bits: Floats, cycles: Floats, gains: Floats) -> Floats:
    """(5, *shape) the costs of tasks whose program is one bit and takes no time.

    `bits` and `cycles` are uniform draws, of one shape with the gains.
    """
    bits, cycles = bits.reshape(-1, 1), cycles.reshape(-1, 1)
    batch = Batch(
        program=np.zeros(bits.shape, np.int64),
        input_bits=scenario.min_input_bits
        + bits * (scenario.max_input_bits - scenario.min_input_bits),
        cycles=scenario.min_cycles + cycles * (scenario.max_cycles - scenario.min_cycles),
        channel_gain=gains.reshape(-1, 1),
        upload_bits=np.ones((1, 1)),
        size=np.ones((1, 1)),
        generation_s=np.zeros((1, 1)),
    )
    return np.reshape(weigh(scenario.beta, usage(scenario.system, batch)), (5, *gains.shape))


def even_costs(scenario: Scenario, channel: Rician, count: int = NUM_SAMPLES) -> Floats:
    """(5, count) `unit_costs` of evenly spread tasks over this channel."""
    if callable(scenario.workload):  # it does not change these costs, and may have no hash
        scenario = scenario.replace(workload="markov")
    return _even_costs(scenario, channel, count)


def deepest_fade(channel: Rician) -> float:
    """The lowest gain of `even_costs`. About one task in NUM_SAMPLES has a lower one."""
    radius, angle = even_points(NUM_SAMPLES, 4).T[2:]
    return float(rician_gains(channel._replace(fading_correlation=0), radius, angle).min())


@lru_cache(maxsize=16)
def _even_costs(scenario: Scenario, channel: Rician, count: int) -> Floats:
    bits, cycles, radius, angle = even_points(count, 4).T
    gains = rician_gains(channel._replace(fading_correlation=0), radius, angle)
    return unit_costs(scenario, bits, cycles, gains)


def with_programs(scenario: Scenario, costs: Floats, upload_bits: Floats) -> Samples:
    """The tasks of these (5, K) `unit_costs`, in an episode whose programs have these bits."""
    return samples_of(costs, scenario.beta * np.ravel(scenario.generation_s), upload_bits)


def samples_of(costs: Floats, generation: Floats, sent: Floats) -> Samples:
    """Tasks whose miss costs a program's `generation`, and `sent` times the miss of `costs`."""
    local, edge, upload, per_unit, download = costs
    return Samples(local, edge, upload, generation[:, None] + sent[:, None] * per_unit, download)


def own_generator(seed: int) -> np.random.Generator:
    """Random numbers that the seed fixes, and that neither its instance nor an agent has."""
    return generator(seed, Stream.AGENT).spawn(1)[0]


def program_sizes(scenario: Scenario) -> tuple[float, ...]:
    """One size for each program."""
    return tuple(np.broadcast_to(scenario.program_size, scenario.num_programs).tolist())


def observed_upload_bits(scenario: Scenario, view: View) -> Floats:
    """(N,) the bits of each program, as any observation tells them."""
    unit, reference_per_bit = reference_costs(scenario.system)
    return (view.miss - view.generation) * unit / reference_per_bit


def bits_as_observed(scenario: Scenario, upload_bits: Floats) -> Floats:
    """(N,) what `observed_upload_bits` gives for programs of these bits, rounding included."""
    unit, reference_per_bit = reference_costs(scenario.system)
    generation = scenario.beta * np.broadcast_to(scenario.generation_s, len(upload_bits))
    costs = np.array([generation + reference_per_bit * upload_bits, generation])
    miss, generation = np.expm1(cost_feature(costs, unit), dtype=np.float64)
    return (miss - generation) * unit / reference_per_bit


def upload_bits_of(scenario: Scenario, instance: Instance) -> Floats:
    """(N,) the bits of each program, of an instance that the scenario could have drawn."""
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
