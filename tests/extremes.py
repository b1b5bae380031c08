"""Small instances whose costs span many orders of magnitude, and what a solution may claim."""

import dataclasses

import numpy as np

from mec_gym import generate


def faded(seed, factor):
    """An ordinary instance with one deep fade."""
    instance = generate(seed=seed, num_tasks=14, num_programs=3, cache_capacity=2, generation_s=0.5)
    return instance.replace(
        channel_gain=instance.channel_gain * np.where(np.arange(14) == 6, factor, 1)
    )


def extreme(seed, orders=20, max_tasks=14, max_programs=4):
    """An ordinary instance, with a few of its values or many moved by up to `orders` orders.

    A fade makes transfers huge, cycles make both runs so, and a slow phone makes only local runs.
    """
    rng = np.random.default_rng(seed)
    tasks, count = int(rng.integers(1, max_tasks + 1)), int(rng.integers(1, max_programs + 1))

    def factors(size, low=-1, high=1):
        moved = rng.random(size) < rng.choice([0, 0, 0.15, 0.4, 1])
        powers = rng.uniform(low * orders, high * orders, size if rng.random() < 0.7 else 1)
        return 10.0 ** (moved * powers)

    plain = generate(
        seed=seed,
        num_tasks=tasks,
        num_programs=count,
        program_size=rng.choice([1, 1, 2, 0.5], count),
        cache_capacity=rng.choice([1, 2, 2.5]),
        generation_s=0.5,
        beta=rng.choice([0.1, 0.5, 1]),
        max_cycles=6e8,
    )
    unit = factors(1)[0]  # of every cost
    programs = [
        dataclasses.replace(each, upload_bits=each.upload_bits * bits, generation_s=0.5 * time)
        for each, bits, time in zip(
            plain.programs, unit * factors(count), unit * factors(count), strict=True
        )
    ]
    speeds = {
        name: getattr(plain.system, name) * factors(1, high=0)[0]
        for name in ("max_cpu_hz", "server_cpu_hz")
    }
    return plain.replace(
        system=dataclasses.replace(plain.system, **speeds),
        programs=programs,
        channel_gain=plain.channel_gain * factors(tasks, high=0),
        input_bits=plain.input_bits * unit * factors(tasks),
        cycles=plain.cycles * unit * factors(tasks),
        result_bits=plain.result_bits * unit * factors(1)[0],
    )
