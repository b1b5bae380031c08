"""Each file of a user's code gets its own modules, and a scenario file runs no code unasked."""

import sys
import types
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import baselines
import mec_gym
from mec_bench import bench, compare
from mec_gym import InputError, generate

# By the way of importing: the helper's file, the lines at the top, and a line inside a function.
IMPORTS = {
    "at the top": ("helper.py", "import helper", "pass"),
    "lazily": ("helper.py", "", "import helper"),
    "by name": ("helper.py", "import importlib", "helper = importlib.import_module('helper')"),
    "a package": ("tools/__init__.py", "", "import tools as helper"),
    "a sub-folder": ("tools/deep/helper.py", "", "from tools.deep import helper"),
    "an added path": (
        "lib/helper.py",
        "import os, sys; sys.path.append(os.path.dirname(__file__) + '/lib')",
        "import helper",
    ),
    "an installed name": ("pytest.py", "", "import pytest as helper"),
}
CODE = """
from mec_gym import CostModel, Option
{top}
def value():
    {inside}
    return helper.VALUE
class Agent:
    def __init__(self):
        self.first = value()
    def act(self, observation, action_mask):
        return self.first * value()
def costs(tasks):
    return CostModel([Option("a", price=value())], extra=lambda _, rows: 0 * rows + 2 * value())
"""
SIZES = {"num_slots": 1, "num_users": 1}
QUICK = {"episodes": 4, "num_tasks": 5, "optimum": False}


def write(folder, value, way="at the top"):
    """An agent that always offloads if the value is 1, and a cost of three times the value."""
    helper, top, inside = IMPORTS[way]
    (folder / helper).parent.mkdir(parents=True, exist_ok=True)
    (folder / helper).write_text(f"VALUE = {value}\n")
    (folder / "mine.py").write_text(CODE.format(top=top, inside=inside))
    return folder / "mine.py"


def shares(agents, **options):
    records = bench([*agents, "local"], scenarios=["paper"], **QUICK, **options).records
    return [{each.offload_share for each in records if each.agent == name} for name in agents]


def tec(instance):
    return mec_gym.evaluate(instance, mec_gym.SlottedPlan(np.zeros((1, 1)))).tec


@pytest.mark.parametrize("way", IMPORTS)
def test_each_folder_has_its_own_modules(tmp_path, way):
    files, path = [write(tmp_path / f"v{value}", value, way) for value in (0, 1)], sys.path[:]
    assert shares([f"{file}:Agent" for file in files]) == [{0}, {1}]
    instances = [generate(costs=f"{file}:costs", **SIZES) for file in files]
    assert [tec(each) for each in instances] == [0, 3]
    assert (sys.path, sys.modules["pytest"]) == (path, pytest)
    assert not {"helper", "tools", "tools.deep"} & sys.modules.keys()


def test_an_agent_and_a_cost_function_keep_their_modules_apart(tmp_path):
    agent, costs = (write(tmp_path / f"v{value}", value, "lazily") for value in (0, 5))
    agent.write_text(agent.read_text().replace("self.first * value()", "[value()]"))
    (record,) = compare(
        f"{agent}:Agent", costs=f"{costs}:costs", episodes=1, optimum=False, **SIZES
    ).records
    assert record.tec == 15


@pytest.mark.parametrize(("way", "name"), [("lazily", "helper"), ("a sub-folder", "tools")])
def test_the_callers_module_of_the_same_name_is_hidden_and_kept(tmp_path, monkeypatch, way, name):
    callers = types.ModuleType(name)
    vars(callers).update(VALUE=0, __path__=[])
    monkeypatch.setitem(sys.modules, name, callers)
    assert shares([f"{write(tmp_path, 1, way)}:Agent"]) == [{1}]
    assert sys.modules[name] is callers


def test_a_file_named_like_a_standard_module_does_not_replace_it(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    (tmp_path / "colorsys.py").write_text("raise RuntimeError")
    file = write(tmp_path, 1)
    file.write_text(f"import colorsys\n{file.read_text()}")
    assert shares([f"{file}:Agent"]) == [{1}]


@pytest.mark.parametrize("place", ["mine.py", "mine"])
def test_an_edited_helper_is_read_again(tmp_path, monkeypatch, place):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    for value in (0, 1):
        write(tmp_path, value)
        assert shares([f"{place}:Agent"]) == [{value}]
        assert tec(generate(costs=f"{place}:costs", **SIZES)) == 3 * value


@pytest.mark.slow
@pytest.mark.parametrize("on_dask", [False, True])
def test_workers_keep_folders_and_runs_apart(tmp_path, request, on_dask):
    options = {"jobs": 2}
    if on_dask:
        cluster = pytest.importorskip("distributed").LocalCluster(
            host="127.0.0.1", n_workers=1, threads_per_worker=2, dashboard_address=None
        )
        request.addfinalizer(cluster.close)
        options = {"scheduler": cluster.scheduler_address}
    for values in ((0, 1), (1, 0)):
        files = [write(tmp_path / f"v{k}", value, "lazily") for k, value in enumerate(values)]
        assert shares([f"{file}:Agent" for file in files], **options) == [{v} for v in values]


SHARED = """
from mec_gym import CostModel, Option
open("ran", "w").close()
def costs(tasks, price=1.0):
    return CostModel([Option("a", price=price)])
"""


@pytest.fixture
def shared(tmp_path, monkeypatch):
    """A scenario file whose one task costs 7. Its code makes the file `ran`."""
    monkeypatch.chdir(tmp_path)
    Path("theirs.py").write_text(SHARED)
    Path("s.toml").write_text('costs = "theirs.py:costs"\nprice = 7\nnum_slots = 1\nnum_users = 1')


@pytest.mark.parametrize(
    "read",
    [
        mec_gym.load_scenario,
        generate,
        mec_gym.parallel_env,
        baselines.train,
        baselines.Informed,
        lambda path: gymnasium.make("MecSlotted-v0", scenario=path),
        lambda path: gymnasium.make_vec("MecCache-v0", 2, scenario=Path(path)),
        lambda path: compare(scenario=path),
        lambda path: bench(scenarios=["paper", path]),
    ],
)
@pytest.mark.usefixtures("shared")
def test_no_function_runs_a_scenario_files_code(read):
    with pytest.raises(InputError, match=r"s.toml: .*'theirs.py:costs'.*allow_code=True"):
        read("s.toml")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "given", ["--scenario s.toml", "--scenario deadlines", "--set num_slots=3"]
)
@pytest.mark.usefixtures("shared")
def test_an_import_refuses_a_slotted_scenario_and_runs_none_of_its_code(cli, given):
    Path("tasks.csv").write_text("program,cycles\na,1e8\nb,2e8")
    message = cli("import", "tasks.csv", "-o", "a.json", *given.split(), status=2)
    assert "cannot use a slotted scenario" in message
    assert "allow" not in message
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("scenario", 0),
        ("generate -o a.json --scenario", 0),
        ("compare --agents local --episodes 1 --no-optimum --scenario", 0),
        ("bench --agents local --episodes 1 --no-optimum -j 1 --scenario", 0),
        ("train --algorithm unknown --scenario", 2),
    ],
)
@pytest.mark.usefixtures("shared")
def test_a_command_runs_a_scenario_files_code_only_with_the_flag(cli, command, status):
    assert "--allow-code" in cli(*command.split(), "s.toml", status=2)
    assert not Path("ran").exists()
    cli(*command.split(), "s.toml", "--allow-code", status=status)
    assert Path("ran").exists()


@pytest.mark.parametrize(
    "name",
    [
        "theirs:costs",
        "builtins:print",
        "mec_gym:generate",
        "mec_gym.slotted.scenarios.examples:Option",
        "mec_gym.slotted.scenarios.examples.py:deadlines",
    ],
)
@pytest.mark.usefixtures("shared")
def test_only_the_suites_functions_count_as_ours(name):
    Path("s.toml").write_text(f'costs = "{name}"')
    with pytest.raises(InputError, match="would run the code"):
        mec_gym.load_scenario("s.toml")
    for scenario in mec_gym.SLOTTED_SCENARIOS.values():
        mec_gym.save_scenario(scenario, "s.toml")
        assert mec_gym.load_scenario("s.toml") == scenario


@pytest.mark.usefixtures("shared")
def test_the_callers_function_replaces_the_files_and_gets_its_keywords():
    def costs(tasks, price):
        return mec_gym.CostModel([mec_gym.Option("a", price=2 * price)])

    assert tec(generate("s.toml", costs=costs)) == 14
    assert not Path("ran").exists()
    assert tec(generate("s.toml", costs="theirs.py:costs")) == 7
    assert tec(generate(mec_gym.load_scenario("s.toml", allow_code=True))) == 7
