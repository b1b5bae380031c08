import subprocess
import sys

from mec_gym.base.compiling import compiled

PARTS = """
from typing import NamedTuple
import numpy as np
from mec_gym.base.compiling import compiled, inlined
IMPORTED, BY_MODULE, DEEP, TABLE = 1, 10, 100, np.array([1000])
class Pair(NamedTuple):
    first: int
    second: int
@compiled
def callee(): return DEEP + 20000
@inlined
def step(): return 300000
"""
KERNEL = """
import parts
from parts import IMPORTED, TABLE, Pair, callee, step
from mec_gym.base.compiling import compiled
@compiled
def total(): return IMPORTED + parts.BY_MODULE + TABLE[0] + callee() + step() + Pair(0, 9).first
"""
RUN = """
import importlib, pathlib, sys
for text in sys.argv[1:]:
    pathlib.Path("parts.py").write_text(text)
    for name in ("parts", "kernel"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    total = importlib.import_module("kernel").total
    print(total(), len(total.stats.cache_hits))
"""


def test_kernels_compile_where_no_cache_can_be_written():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # numba finds no cache folder for this
    assert compiled(namespace["double"])(2) == 4


def test_compiled_code_is_reused_until_anything_that_it_uses_changes(tmp_path):
    def run(*texts):
        printed = subprocess.check_output([sys.executable, "-Bc", RUN, *texts], cwd=tmp_path)
        return [[*map(int, line.split())] for line in printed.splitlines()]

    (tmp_path / "kernel.py").write_text(KERNEL)
    edits = {
        321111: ("", ""),
        321112: ("= 1,", "= 2,"),
        321131: (" 10,", " 30,"),
        321411: (" 100,", " 400,"),
        325111: ("[1000]", "[5000]"),
        361111: ("20000", "60000"),
        721111: ("300000", "700000"),
        321120: ("first: int\n    second", "second: int\n    first"),
    }
    assert run(*(PARTS.replace(*edit) for edit in edits.values())) == [[each, 0] for each in edits]
    assert run(PARTS) == [[321111, 1]]


def test_kept_code_that_makes_arrays_loads_without_the_compiler(tmp_path):
    (tmp_path / "kernel.py").write_text(
        "import numpy as np\nfrom mec_gym.base.compiling import compiled\n"
        "@compiled\ndef doubled(values): return values + values\n"
    )
    code = (
        "import gc, sys, numpy, kernel; usual = gc.get_threshold();"
        "print(kernel.doubled(numpy.arange(2)), gc.get_threshold() == usual,"
        "'numba.np.linalg' in sys.modules)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path) for _ in range(2)]
    assert [each.strip() for each in runs] == [b"[0 2] True True", b"[0 2] True False"]
