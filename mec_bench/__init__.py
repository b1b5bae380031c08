"""Experiments: comparisons, the benchmark suite, reports and the paper's figures.

The names in `__all__` and the `mec-gym` command are the public interface.
"""

from mec_bench.demonstrations import Demonstrations, demonstrate
from mec_bench.paper import reproduce
from mec_bench.results import Results, load_results
from mec_bench.runner import bench, compare
from mec_bench.verdict import Verdict, judge_trace
from mec_gym import moved as _moved

__all__ = [
    "Demonstrations",
    "Results",
    "Verdict",
    "bench",
    "compare",
    "demonstrate",
    "judge_trace",
    "load_results",
    "reproduce",
]

__getattr__ = _moved.submodules_of(__name__)
