"""Optimal references: the offline and the online optimum, or a bound on each.

The names in `__all__` are the public interface; the modules behind them are not.
"""

from mec_gym import __version__ as __version__
from oracle.core.solution import Interrupted, Solution, SolverError
from oracle.methods import (
    complete_plan,
    score_offloadings,
    solve,
    solve_caching,
    solve_offloading,
    write_ilp,
)
from oracle.online.bounds import OnlineBound
from oracle.online.optimum import OnlineOptimum

__all__ = [
    "Interrupted",
    "OnlineBound",
    "OnlineOptimum",
    "Solution",
    "SolverError",
    "complete_plan",
    "score_offloadings",
    "solve",
    "solve_caching",
    "solve_offloading",
    "write_ilp",
]
