"""Experiments: comparisons, the benchmark suite, reports and the paper's figures.

The names in `__all__` and the `mec-gym` command are the public interface. Each name is loaded on
first use, so that the command can print its help without NumPy, Gymnasium and numba.
"""

import importlib
import importlib.util
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mec_bench.demonstrations import Demonstrations, demonstrate
    from mec_bench.paper import reproduce
    from mec_bench.results import Results, load_results
    from mec_bench.runner import bench, compare
    from mec_bench.verdict import Verdict, judge_trace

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

_MODULE_OF = {
    "Demonstrations": "demonstrations",
    "Results": "results",
    "Verdict": "verdict",
    "bench": "runner",
    "compare": "runner",
    "demonstrate": "demonstrations",
    "judge_trace": "verdict",
    "load_results": "results",
    "reproduce": "paper",
}


def __getattr__(name: str) -> Any:
    """A public name, or a module of this package."""
    if name in _MODULE_OF:
        return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


class _OldPaths:
    """Finds this package's moved modules, even before `mec_gym` has been imported."""

    def find_spec(self, name: str, *_: object) -> Any:
        if not name.startswith(f"{__name__}."):
            return None
        from mec_gym import moved

        return moved.IMPORTER.find_spec(name)


sys.meta_path.append(_OldPaths())
