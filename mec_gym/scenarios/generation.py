"""Scenario + seed -> instance."""

from typing import Any

import numpy as np

from mec_gym.base.arrays import Floats, Seeds
from mec_gym.base.streams import Stream, check_seed, uniform
from mec_gym.model.costs import Batch
from mec_gym.model.instance import Instance, Program
from mec_gym.scenarios.channels import draw_gains
from mec_gym.scenarios.lookup import ScenarioLike, get_scenario
from mec_gym.scenarios.scenario import Scenario, describe
from mec_gym.scenarios.workloads import draw_programs


def generate(scenario: ScenarioLike | None = None, seed: int = 0, **parameters: Any) -> Instance:
    """The instance that the seed names: the same one as `env.reset(seed=seed)` plays.

    >>> generate("paper", seed=1, num_tasks=50)
    <Instance of 50 tasks and 6 programs, cache capacity 3>
    """
    chosen, seed = get_scenario(scenario, **parameters), check_seed(seed)
    batch = draw_batch(chosen, np.array([seed], np.uint64))
    return first_instance(chosen, seed, batch)


def draw_batch(scenario: Scenario, seeds: Seeds) -> Batch:
    """Draw one instance per seed, all at once."""
    tasks, programs = scenario.num_tasks, scenario.num_programs

    def between(name: str, stream: Stream, count: int) -> Floats:
        low, high = getattr(scenario, f"min_{name}"), getattr(scenario, f"max_{name}")
        return low + (high - low) * uniform(seeds, stream, count)

    def each(values: Any) -> Floats:
        return np.full((programs, len(seeds)), np.reshape(values, (-1, 1)))

    program = np.zeros((tasks + 1, len(seeds)), np.int64)
    program[:-1] = draw_programs(scenario, seeds)
    cycles = between("cycles", Stream.CYCLES, tasks + 1)
    cycles[-1] = 0
    return Batch(
        program=program,
        input_bits=between("input_bits", Stream.INPUT_BITS, tasks + 1),
        cycles=cycles,
        channel_gain=draw_gains(scenario, seeds, tasks + 1),
        upload_bits=between("upload_bits", Stream.UPLOAD_BITS, programs),
        size=each(scenario.program_size),
        generation_s=each(scenario.generation_s),
    )


def first_instance(scenario: Scenario, seed: int, batch: Batch) -> Instance:
    """The batch's first column as an instance that records how it was drawn."""
    columns: list[Any] = [values[:, 0] for values in batch]
    program, bits, cycles, gain, *per_program = columns
    return Instance(
        system=scenario.system,
        programs=[
            Program(f"p{index}", *row) for index, row in enumerate(zip(*per_program, strict=True))
        ],
        program=program[:-1],
        input_bits=bits[:-1],
        cycles=cycles[:-1],
        channel_gain=gain[:-1],
        result_bits=bits[-1],
        result_channel_gain=gain[-1],
        source={"seed": seed, "scenario": describe(scenario)},
    )
