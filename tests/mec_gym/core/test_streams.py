import numpy as np
from scipy import stats

from mec_gym.core.streams import Stream, uniform


def test_streams_are_uniform_and_unrelated():
    seeds = np.arange(3, dtype=np.uint64)
    draws = np.hstack([uniform(seeds, stream, 20_000) for stream in Stream])
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.01
    correlation = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T)
    assert np.abs(correlation - np.eye(len(correlation))).max() < 0.035
