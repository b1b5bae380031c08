"""Replace the workload and the channel with functions, and compare the schemes on them."""

import numpy as np

import mec_bench
import mec_gym


def bursts(rng, num_tasks, num_programs):
    """Each program runs five times in a row."""
    return np.repeat(rng.integers(num_programs, size=num_tasks), 5)[:num_tasks]


def shadowing(rng, count):
    """Log-normal gains with a deviation of 6 dB."""
    return 4e-8 * 10 ** (rng.normal(0, 6, count) / 10)


scenario = mec_gym.Scenario(workload=bursts, channel=shadowing, num_tasks=200)
mec_bench.compare(scenario=scenario, episodes=10).show()
