"""Scenario + seed -> instance."""

from typing import Any

import numpy as np

from mec_gym.core.arrays import Floats, Ints, Seeds
from mec_gym.core.scenario_file import describe
from mec_gym.core.streams import Stream, uniform
from mec_gym.model.costs import Batch
from mec_gym.model.instance import Instance, Program
from mec_gym.scenarios.channels import draw_gains
from mec_gym.scenarios.scenario import Scenario
from mec_gym.scenarios.workloads import draw_programs


def generate(scenario: Scenario, seed: int) -> Instance:
    """The instance that a checked seed names."""
    return first_instance(scenario, seed, draw_batch(scenario, np.array([seed], np.uint64)))


def draw_batch(scenario: Scenario, seeds: Seeds) -> Batch:
    """Draw one instance per seed, all at once."""
    return Batch(*draw_tasks(scenario, seeds), *draw_catalogue(scenario, seeds))


def draw_tasks(
    scenario: Scenario, seeds: Seeds, taste_seeds: Seeds | None = None
) -> tuple[Ints, Floats, Floats, Floats]:
    """A `Batch`'s programs, input bits, cycles and gains, each (M + 1, B)."""
    rows = scenario.num_tasks + 1
    program = np.zeros((rows, len(seeds)), np.int64)
    program[:-1] = draw_programs(scenario, seeds, taste_seeds)
    bits = between(scenario, "input_bits", uniform(seeds, Stream.INPUT_BITS, rows))
    cycles = between(scenario, "cycles", uniform(seeds, Stream.CYCLES, rows))
    cycles[-1] = 0
    return program, bits, cycles, draw_gains(scenario, seeds, rows)


def draw_catalogue(scenario: Scenario, seeds: Seeds) -> tuple[Floats, Floats, Floats]:
    """A `Batch`'s upload bits, sizes and generation times, each (N, B)."""
    draws = uniform(seeds, Stream.UPLOAD_BITS, scenario.num_programs)
    size = np.full(draws.shape, np.reshape(scenario.program_size, (-1, 1)))
    generation_s = np.full(draws.shape, np.reshape(scenario.generation_s, (-1, 1)))
    return between(scenario, "upload_bits", draws), size, generation_s


def between(scenario: Scenario, name: str, draws: Floats) -> Floats:
    """Turn uniform draws into values between the scenario's least and most of that name."""
    low, high = getattr(scenario, f"min_{name}"), getattr(scenario, f"max_{name}")
    return low + (high - low) * draws


def first_instance(scenario: Scenario, seed: int, batch: Batch) -> Instance:
    """The batch's first column as an instance that records how it was drawn."""
    columns: list[Any] = [values[:, 0] for values in batch]
    program, bits, cycles, gain, *per_program = columns
    rows = enumerate(zip(*per_program, strict=True))
    return Instance(
        system=scenario.system,
        programs=[Program(f"p{index}", *row) for index, row in rows],
        program=program[:-1],
        input_bits=bits[:-1],
        cycles=cycles[:-1],
        channel_gain=gain[:-1],
        result_bits=bits[-1],
        result_channel_gain=gain[-1],
        source={"seed": seed, "scenario": describe(scenario)},
    )
