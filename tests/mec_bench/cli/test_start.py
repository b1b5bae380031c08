import subprocess
import sys

import pytest

import mec_bench
import mec_gym
from mec_bench import paper, runner
from mec_bench.cli import COMPILING, main, options
from mec_gym.core import streams
from mec_gym.core.compiling import compiled
from oracle.core.ilp import DEFAULT_SOLVER


def test_list_shows_every_models_names(cli):
    single, network = cli("list").split("network (MecNetwork-v0)")
    assert all(name in single for name in ("many-programs", "greedy-dual", "altmin-paper", "dqn"))
    assert all(name in network for name in ("shared-cell", "foresight", "bounded", "maskable-ppo"))


def test_the_help_shows_the_real_defaults():
    assert {name: value for name, value in vars(options).items() if name.isupper()} == {
        "DEFAULT_SOLVER": DEFAULT_SOLVER,
        "FIRST_EVALUATION_SEED": streams.FIRST_EVALUATION_SEED,
        "QUICK_EPISODES": runner.QUICK_EPISODES,
        "PAPER_RUNS": paper.PAPER_RUNS,
        "ILP_BUDGET_S": paper.ILP_BUDGET_S,
    }


@pytest.mark.parametrize("command", [["-m", "mec_bench", "--help"], ["mec-gym", "compare", "-h"]])
def test_help_loads_no_heavy_library(command, tmp_path):
    (tmp_path / "mec-gym").write_text("from mec_bench.cli import main\nmain()")
    words = [sys.executable, "-X", "importtime", *command]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = {line.split()[-1] for line in run.stderr.splitlines()}
    assert "Usage:" in run.stdout
    assert loaded & {"typer", "numpy", "numba", "gymnasium"} == {"typer"}


def test_importing_the_package_registers_the_environments():
    program = "import mec_bench, gymnasium; print(gymnasium.spec('MecCache-v0').id)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "MecCache-v0\n"


def test_the_package_has_its_names_and_no_others():
    assert set(mec_bench.__all__) <= set(dir(mec_bench))
    assert not hasattr(mec_bench, "nothing")


def test_a_command_says_once_that_it_compiles(capsys, monkeypatch, tmp_path):
    instance, kernel = mec_gym.generate(num_tasks=3), compiled(eval("lambda x: x"))

    def generate(*_, **__):
        assert (kernel(1), kernel(1.5)) == (1, 1.5)
        return instance

    monkeypatch.setattr(mec_gym, "generate", generate)
    for times in (1, 0):
        with pytest.raises(SystemExit):
            main(["generate", "-o", str(tmp_path / "a.json")])
        assert capsys.readouterr().err.count(COMPILING) == times
