"""Writing a model to a file, for any solver to read."""

import math
import warnings
from pathlib import Path

from mec_gym import InputError
from mec_gym.core.files import FilePath, replacing
from oracle.ilp.model import IlpModel

_LEAST_TEC, _MOST_TEC = 1e-3, 1e15  # below, solvers' tolerances decide; above, they see infinity


def check_suffix(path: FilePath) -> None:
    """Refuse a name that tells no format, before the model is built."""
    if Path(path).suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"{path}: a model's file name must end in .lp or .mps")


def write_model(model: IlpModel, path: FilePath, tec: float) -> None:
    """Write .lp or .mps. If `tec`, a good plan's cost, is out of range, scale the objective."""
    in_range = tec == 0 or _LEAST_TEC <= tec <= _MOST_TEC
    power = 0 if in_range else min(3 - math.floor(math.log10(tec)), 300)
    title = "mec_gym"
    if power:
        title += f"_TEC_{'times' if power > 0 else 'over'}_1e{abs(power)}"
        message = f"{path}: solvers cannot resolve a TEC near {tec:.0e}, so the objective is"
        warnings.warn(f"{message} the TEC times 1e{power}", stacklevel=3)
    problem, _ = model.to_pulp(10.0**power, title)
    with replacing(path) as temporary:
        write = problem.writeLP if Path(path).suffix.lower() == ".lp" else problem.writeMPS
        write(str(temporary))
