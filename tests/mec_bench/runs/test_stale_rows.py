"""No row outlives a change of its instance, and no table pairs rows of different instances."""

import json
import shutil
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from support import FORMATS, rows

from mec_bench import bench, load_results
from mec_gym import CostModel, InputError, Option, SlottedScenario, generate, save_instance

pytestmark = pytest.mark.usefixtures("no_report")

# The fixtures results-v4-extra and results-v5 were made with this file.
COSTS = """
import numpy as np
from mec_gym import CostModel, Option
FLOOR = {}
def tolls(tasks):
    table, episode = np.load("tolls.npy"), int(tasks.rng.integers(100))
    options = [Option("local", price=1 + tasks.rng.random(tasks.shape)), Option("edge")]
    return CostModel(options, extra=lambda t, chosen: table[episode, t] * chosen.sum(1), **FLOOR)
def bonus(tasks):
    options = [Option("local", price=1), Option("edge", price=1.2)]
    return CostModel(options, extra=lambda _, chosen: -10 * (chosen.sum(1) >= 24))
"""
SIZES = {"tolls": {"num_users": 2, "num_slots": 5}, "bonus": {"num_users": 30, "num_slots": 1}}
AGENTS = {"optimal": "optimal", "local": "local", "edge": "all-edge"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(COSTS)
    np.save("tolls.npy", np.full((100, 5), 0.1))


def run(*names, agents=AGENTS, episodes=3, out="out", **changes):
    scenarios = {n: SlottedScenario(f"mine.py:{n}", **SIZES[n] | changes) for n in names}
    return bench(agents, scenarios=scenarios, episodes=episodes, out=out)


def raise_one_toll(seed=1_000_001, slot=1):
    """In a middle episode, and in neither the first, the middle nor the last slot."""
    drawn = []
    generate(
        seed=seed,
        costs=lambda tasks: drawn.append(tasks.rng.integers(100)) or CostModel([Option("a")]),
        **SIZES["tolls"],
    )
    table = np.load("tolls.npy")
    table[drawn[0], slot] = 0.9
    np.save("tolls.npy", table)


@pytest.mark.parametrize("users", [2, 12])
def test_a_data_file_edited_in_one_slot_of_a_middle_episode_is_refused(users):
    agents = {"local": "local", "edge": "all-edge"}
    first = run("tolls", agents=agents, num_users=users)
    assert run("tolls", agents=agents, num_users=users).reused == 9
    raise_one_toll()
    with pytest.raises(InputError, match="seed 1000001 of tolls now gives another instance"):
        run("tolls", agents=agents, episodes=4, num_users=users)
    assert load_results("out") == first


def test_instances_differ_if_extra_does_only_for_a_crowd():
    first = generate(costs="mine.py:bonus", **SIZES["bonus"])
    Path("mine.py").write_text(COSTS.replace("-10", "-11"))
    assert generate(costs="mine.py:bonus", **SIZES["bonus"]) != first


def test_another_floor_gives_another_bound():
    bounds = []
    for floor in (-10, -20, None, -10):
        Path("mine.py").write_text(COSTS.replace(">= 24))", f">= 24), extra_floor={floor})"))
        grown = run("bonus", agents=AGENTS | {"renamed": "optimal"})
        fresh = run("bonus", out=None)
        bounds.append(grown.summary["scenarios"]["bonus"]["optimum"]["lower_bound"])
        assert bounds[-1] == fresh.summary["scenarios"]["bonus"]["optimum"]["lower_bound"]
    assert bounds[0] == bounds[3] > bounds[1]
    assert bounds[2] is None
    assert {r.lower_bound for r in grown.records if r.agent == "renamed"} == {None}


@pytest.mark.parametrize("version", ["v4-extra", "v5"])
def test_a_stored_folder_with_an_extra_grows_and_keeps_no_false_proof(version):
    """Version 4 proved 30 for `bonus`, but if 24 users join, all pay 6 + 24 * 1.2 - 10 = 24.8."""
    shutil.copytree(FORMATS / f"results-{version}", "out")
    assert rows(load_results("out"), "tolls")["optimal"]["tec"] == pytest.approx(1)
    grown = run("tolls", "bonus", episodes=4)
    fresh = run("tolls", "bonus", episodes=4, out=None)
    same = attrgetter("scenario", "agent", "seed", "instance", "tec", "lower_bound", "extra")
    assert [*map(same, grown.records)] == [*map(same, fresh.records)]
    assert all((r.lower_bound or 0) <= 24.8 + 1e-9 for r in grown.records if r.scenario == "bonus")
    assert run("tolls", "bonus", episodes=4).reused == len(grown.records)


def as_version_4():
    path = Path("out/episodes.jsonl")
    lines = (json.loads(line) for line in path.read_text().splitlines())
    old = ({k: v for k, v in line.items() if not k.startswith("extra")} for line in lines)
    path.write_text("".join(json.dumps(line) + "\n" for line in old))


def test_every_row_without_a_hash_of_its_extra_is_replayed():
    run("tolls", agents=["optimal", "all-edge"])
    as_version_4()
    raise_one_toll()
    with pytest.raises(InputError, match=r"'all-edge' now scores otherwise \(seed 1000001"):
        run("tolls", agents=["local"])


def test_such_a_row_of_a_users_agent_needs_that_agent():
    run("tolls")
    as_version_4()
    with pytest.raises(InputError, match="agent 'edge' can be checked only by a run that names it"):
        run("tolls", agents=["local"])


def test_a_scenario_with_a_users_function_must_be_named_again():
    source = (
        "from mec_gym import *\ndef costs(tasks): return CostModel([Option('local', price={})])"
    )
    for name in "ab":
        Path(f"{name}.py").write_text(source.format(2))
    scenarios = {n: SlottedScenario(f"{n}.py:costs", num_users=2, num_slots=3) for n in "ab"}
    bench(["local"], scenarios=scenarios, episodes=2, out="out")
    Path("a.py").write_text(source.format(1))
    with pytest.raises(InputError, match="rows of a can be checked only by a run that names it"):
        bench(["local"], scenarios={"b": scenarios["b"]}, episodes=2, out="out")


def test_an_instance_file_is_read_again_although_it_is_not_named():
    for seed, name in enumerate(["a.json", "b.json"]):
        save_instance(generate(seed=seed, num_tasks=9), name)
        assert bench(["local"], instances=[name], out="out").reused == 2 * seed
    save_instance(generate(seed=2, num_tasks=9), "a.json")
    with pytest.raises(InputError, match=r"of a\.json now gives another instance"):
        bench(["local"], instances=["b.json"], out="out")


@pytest.mark.parametrize("out", [None, "out"])
def test_a_file_that_changes_between_the_schemes_of_an_episode_ends_the_run(monkeypatch, out):
    monkeypatch.setattr("mec_bench.runs.experiment.LONG_EPISODE", 0)  # Each scheme is then a job.
    options = {"costs": "mine.py:tolls", "episodes": 1, "seed": 1_000_001, **SIZES["tolls"]}
    with pytest.raises(InputError, match="gave local another instance than an earlier scheme"):
        bench(["local"], **options, out=out, progress=lambda done, _: done and raise_one_toll())
    assert out is None or [record.agent for record in load_results(out).records] == ["optimal"]


def test_stored_rows_of_different_instances_open_but_give_no_table():
    bench(["local"], scenarios=["paper"], episodes=2, num_tasks=5, out="out")
    path = Path("out/episodes.jsonl")
    fingerprint = generate(seed=1_000_001, num_tasks=5).fingerprint()
    path.write_text(path.read_text().replace(fingerprint, "0" * 16, 1))
    results = load_results("out")
    assert len(results.records) == 6
    for table in (results.show, results.to_dataframe):
        with pytest.raises(InputError, match=r"seed 1000001 of paper .* another instance"):
            table()
