import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from support import FORMATS, rows, scores

from baselines.schemes import SCHEMES
from mec_bench import bench, load_results
from mec_gym import InputError, generate

TINY = {"scenarios": ["paper"], "episodes": 8, "num_tasks": 20}
pytestmark = pytest.mark.usefixtures("no_report")


def counting(calls):
    return lambda observation, action_mask: calls.append(1) or 1


@pytest.mark.parametrize(
    ("more", "episodes_played"),
    [
        ({"episodes": 12}, 4),
        ({"episodes": 2}, 0),
        ({"sweep": {"beta": [0.1, 0.2]}}, 8),
        ({"scenarios": ["paper", "drift"]}, 8),
        ({"agents": {"new": lambda *_: 0, "lfu": "lfu"}}, 0),
    ],
)
def test_only_what_is_missing_is_run(tmp_path, more, episodes_played):
    calls = []
    agents = {"mine": counting(calls), "lru": "lru"}
    before = TINY | {"agents": agents, "sweep": {"beta": [0.1]}}
    after = before | more | {"agents": agents | more.get("agents", {})}
    first = bench(**before, out=tmp_path)
    calls.clear()
    grown = bench(**after, out=tmp_path)
    assert episodes_played + 2 <= len(calls) / 20 <= episodes_played + 4  # the replays
    assert grown.reused == len(first.records)
    assert all(record in grown.records for record in first.records)
    assert scores(grown) == scores(bench(**after | {"episodes": max(after["episodes"], 8)}))
    assert load_results(tmp_path) == grown


def test_yesterdays_agents_need_not_be_named_again(tmp_path):
    bench({"old": lambda *_: 1, "lru": "lru"}, **TINY, out=tmp_path)
    found = rows(bench({"new": lambda *_: 0, "optimal": "optimal"}, **TINY, out=tmp_path))
    assert found.keys() == {"old", "lru", "new", "optimal"}
    assert all(row["gap"] is not None for row in found.values())
    with pytest.warns(UserWarning, match="new, old will have no mean"):
        found = rows(bench(["local"], **TINY | {"episodes": 9}, out=tmp_path))
    assert (found["old"]["episodes"], found["old"]["tec"], found["lru"]["episodes"]) == (8, None, 9)


def test_another_agent_may_join_the_same_file(cli):
    first = "def pick(): return 1\ndef one(seen, mask): return pick()\n"
    Path("a.py").write_text(first)
    bench("a.py:one,lru", **TINY, out="out")
    Path("a.py").write_text(f"import math\n\n{first}\n\ndef two(seen, mask): return 0\n")
    assert bench("a.py:one,a.py:two,lru", **TINY, out="out").reused == 32
    Path("a.py").write_text(first.replace("1", "2 - 1"))
    with pytest.raises(InputError, match=r"'a\.py:one' has changed.*code was edited"):
        bench("a.py:one,lru", **TINY, out="out")


def test_replace_drops_nothing_that_it_cannot_score_again(tmp_path):
    first = bench({"old": lambda *_: 1, "lru": "lru"}, **TINY, out=tmp_path)
    for name in ("old", "lfu"):
        with pytest.raises(InputError, match=f"cannot replace '{name}'"):
            bench(["lru"], **TINY, out=tmp_path, replace=name)
    assert load_results(tmp_path) == first


def test_a_folder_of_version_1_grows(tmp_path):
    folder = shutil.copytree(FORMATS / "results-v1", tmp_path / "old")
    lines, before = (folder / "episodes.jsonl").read_text(), load_results(folder)
    (name,) = before.summary["scenarios"]
    options = {"scenarios": {name: FORMATS / "scenario-v1.toml"}, "episodes": 3}
    agents = {"saved": FORMATS / "agent-v1.npz", "new": lambda *_: 1, "local": "local"}
    grown = bench(agents, **options, out=folder)
    assert grown.reused == len(before.records)
    assert (folder / "episodes.jsonl").read_text().startswith(lines)
    assert json.loads((folder / "run.json").read_text())["version"] == 5
    for agent, row in rows(bench(agents, **options), name).items():
        assert rows(grown, name)[agent]["tec"] == pytest.approx(row["tec"])


def test_a_later_built_in_scheme_leaves_its_name_to_users(tmp_path, monkeypatch):
    first = bench({"later": lambda *_: 1, "lru": "lru"}, **TINY, out=tmp_path)
    monkeypatch.setitem(SCHEMES["single"], "later", replace(SCHEMES["single"]["local"]))
    with pytest.warns(UserWarning, match="later is your own agent"):
        grown = bench(["later"], **TINY, out=tmp_path)
    for results in (bench({"later": lambda *_: 1}, **TINY), grown):
        assert rows(results)["later"]["own"]
        assert rows(results)["later"]["tec"] == rows(first)["later"]["tec"]
    assert rows(bench(["later"], **TINY))["later"]["offload_share"] == 0


@pytest.mark.parametrize("source", [TINY, {"instances": {"mine": generate(num_tasks=9)}}])
def test_a_new_swept_value_must_share_the_other_parameters(tmp_path, source):
    def add(*values, **more):
        return bench(["lru"], **source | more, sweep={"cache_capacity": values}, out=tmp_path)

    add(1, 4, beta=0.2)
    for other in ({}, {"beta": 0.5}, {"beta": 0.2, "seed": 3}):
        with pytest.raises(InputError, match=r"other settings.*(beta|first_seed)"):
            add(2, **other)
    with pytest.raises(InputError, match=r"other settings.*beta"):
        bench(["lru"], scenarios=["zipf"], out=tmp_path)
    assert list(add(2, beta=0.2).to_dataframe().cache_capacity) == [1, 2, 4]
