import os
import subprocess
import sys

import pytest

from mec_gym.core.compiling import compiled

PARTS = """
from typing import NamedTuple
import numpy as np
from mec_gym.core.compiling import compiled, inlined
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
from mec_gym.core.compiling import compiled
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
SCALING = """
from mec_gym.core.compiling import inlined, without_allocation
@inlined
def times(x): return x * 2
@without_allocation
def scaled(x): return times(x)
"""
SCALE = "from kernel import scaled; print(scaled(10), len(scaled.stats.cache_hits))"


@pytest.fixture
def python(tmp_path):
    """Run lines in a new process, beside `kernel.py` and with a cache of its own."""
    (tmp_path / "kernel.py").write_text(SCALING)

    def run(*lines, **variables):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-Werror::RuntimeWarning", "-Bc", "\n".join(lines)]
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True).strip()

    return run


def test_kernels_compile_where_no_cache_can_be_written():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # numba finds no cache folder for this
    assert compiled(namespace["double"])(2) == 4


def test_numba_loads_at_the_first_call_of_a_kernel_and_not_before(python):
    loaded = "print('numba' in sys.modules)"
    printed = python("import sys, mec_gym, kernel", loaded, SCALE, loaded)
    assert printed.split() == ["False", "20", "0", "True"]


def test_a_kernel_can_be_pickled_and_called_by_the_compiled_code_of_a_user(python):
    imports = "import numba, pickle; from kernel import scaled"
    copy = "copy = pickle.loads(pickle.dumps(scaled))"
    assert python(imports, copy, "print(numba.njit(lambda: copy(10) + 1)())") == "21"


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
    assert run(PARTS) == [[321111, 0]]
    assert run(PARTS) == [[321111, 1]]


def test_kept_code_that_makes_arrays_loads_without_the_compiler(tmp_path):
    (tmp_path / "kernel.py").write_text(
        "import numpy as np\nfrom mec_gym.core.compiling import compiled\n"
        "@compiled\ndef doubled(values): return values + values\n"
    )
    code = (
        "import gc, sys, numpy, kernel; usual = gc.get_threshold();"
        "print(kernel.doubled(numpy.arange(2)), gc.get_threshold() == usual,"
        "'numba.np.linalg' in sys.modules)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path) for _ in range(2)]
    assert [each.strip() for each in runs] == [b"[0 2] True True", b"[0 2] True False"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data.replace(b"scaled", b"Scaled"),
    ],
    ids=["empty", "cut", "altered"],
)
@pytest.mark.slow
def test_a_damaged_cache_file_is_compiled_again_and_replaced(python, tmp_path, damage):
    python(SCALE)
    for path in (tmp_path / "cache").glob("*/*"):
        path.write_bytes(damage(path.read_bytes()))
    assert [python(SCALE), python(SCALE)] == ["20 0", "20 1"]


@pytest.mark.slow
def test_old_code_does_not_run_after_the_new_code_could_not_be_saved(python, tmp_path):
    pytest.importorskip("resource")
    python(SCALE)
    (tmp_path / "kernel.py").write_text(SCALING.replace("x * 2", "x * 3"))
    small_files = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    limited = python(small_files, f"try: {SCALE}", "except OSError: pass")
    assert [python(SCALE), limited] == ["30 0", "30 0"]


def test_code_is_compiled_again_when_the_fields_of_an_argument_change_places(python, tmp_path):
    (tmp_path / "kernel.py").write_text(SCALING.replace("times(x)\n", "times(x.first)\n"))
    code = SCALE.replace("(10)", "(Pair(1, 2))")
    for fields, printed in [("first second", "2 0"), ("second first", "4 0")]:
        (tmp_path / "parts.py").write_text(
            f"import collections; Pair = collections.namedtuple('Pair', {fields!r})"
        )
        assert python("from parts import Pair", code) == printed


def test_code_that_holds_an_address_is_not_cached(python, tmp_path):
    large_table = "import numpy; TABLE = numpy.arange(500_000)"  # numba does not copy it
    (tmp_path / "kernel.py").write_text(large_table + SCALING.replace("x * 2", "TABLE[x]"))
    assert [python(SCALE), python(SCALE)] == ["10 0", "10 0"]


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.runtime.rtsys",
        "del numba.core.compiler.CompileResult._rebuild",
        "numba.core.compiler.CompileResult._reduce = lambda self, new_argument: None",
        "del numba.core.cpu.CPUTargetOptions.__base__._nrt",
    ],
)
@pytest.mark.slow
def test_kernels_run_when_an_internal_of_numba_is_missing_or_has_changed(python, change):
    prepare = "import numba; numba.njit(lambda: 0)()"  # numba's own modules import what they need
    assert [python(prepare, change, SCALE).split()[0] for _ in range(2)] == ["20", "20"]


@pytest.mark.parametrize(
    ("env_id", "scenario", "size"),
    [("MecCache-v0", "paper", "num_tasks"), ("MecNetwork-v0", "shared-cell", "num_rounds")],
)
@pytest.mark.slow
def test_without_jit_the_results_are_the_same(python, cli, env_id, scenario, size):
    play = f"""
import gymnasium, mec_gym
envs = gymnasium.make_vec({env_id!r}, 2, scenario={scenario!r}, {size}=4)
envs.reset(seed=0)
envs.action_space.seed(0)
reward = sum(envs.step(envs.action_space.sample())[1].sum() for _ in range(9))
"""
    here = {}
    exec(play, here)
    reward = python(play, "print(reward)", NUMBA_DISABLE_JIT="1")
    assert float(reward) == pytest.approx(here["reward"])

    command = f"compare --scenario {scenario} --set {size}=4 --episodes 1 --agents optimal,lru"
    main = f"from mec_bench.cli import main; main({command.split()})"
    assert python(main, NUMBA_DISABLE_JIT="1") == cli(*command.split()).strip()
