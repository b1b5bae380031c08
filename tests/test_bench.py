import csv
import dataclasses
import html
import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import stats

import baselines
import mec_gym
from mec_bench import bench, compare, load_results
from mec_gym import InputError, generate

SMALL = {"scenarios": ["paper", "drift"], "episodes": 6, "num_tasks": 40}
AGENT = """
import time
import numpy as np

class Counter:
    def __init__(self):
        self.calls = 0

    def act(self, observation, action_mask):
        self.calls += 1
        print("thinking")
        return int(self.calls % 7 > 0 and np.random.rand() < 0.9)

def slow(observation, action_mask):
    time.sleep(0.002)
    return 1
"""


@pytest.fixture
def agent_file(tmp_path):
    (tmp_path / "mine.py").write_text(AGENT)
    return tmp_path / "mine.py"


def scores(results):
    return [dataclasses.replace(record, decision_s=0) for record in results.records]


def rows(results, scenario="paper"):
    return results.summary["scenarios"][scenario]["agents"]


# Pinned at release: a change to any of these needs a new suite version and environment id.
FINGERPRINTS = {
    "paper": ("925fdb3d484ce904", "917a84a7b95589d6"),
    "pipeline": ("366b8825e9c461cf", "3c80456595a533df"),
    "zipf": ("74516311fcf56b2e", "1164be9029385dbc"),
    "drift": ("6c38ee45f03f8aea", "3f3680e4368d0266"),
    "weak-channel": ("7e14746913d54152", "4acd089730a72d78"),
    "mixed-sizes": ("a42c60571a7e61b3", "5e26cd7655887fb5"),
    "lookahead": ("925fdb3d484ce904", "917a84a7b95589d6"),
    "many-programs": ("3768ea9e7b509568", "d093b9d4aaf6405d"),
}
CHECKSUMS = (751194.561, -87.445515)


@pytest.mark.parametrize("name", mec_gym.SCENARIOS)
def test_the_suites_instances_never_change(name):
    seeds = (1_000_000, 1_000_099)
    assert tuple(generate(name, seed).fingerprint() for seed in seeds) == FINGERPRINTS[name]


def test_observations_and_rewards_never_change():
    env = mec_gym.MecCacheEnv("mixed-sizes", lookahead=1)
    env.reset(seed=0)
    steps = [env.step(task % 9) for task in range(400)]
    checksum = sum(step[0].astype(float) @ np.arange(len(step[0])) for step in steps)
    assert (checksum, sum(step[1] for step in steps)) == pytest.approx(CHECKSUMS, rel=1e-6)


@pytest.mark.parametrize("name", mec_gym.SCENARIOS)
def test_each_optimum_mixes_both_sides_and_beats_the_trivial_policies(name):
    agents = rows(compare(["optimal", "local", "lru", "greedy"], scenario=name, episodes=4), name)
    assert 0.3 < agents.pop("optimal")["offload_share"] < 0.95
    assert min(row["gap"] for row in agents.values()) > 0.25


def test_statistics_equal_scipys_paired_bootstrap():
    results = compare(["optimal", "lru"], episodes=60, num_tasks=50)
    lru, best = ([r.tec for r in results.records if r.agent == name] for name in ("lru", "optimal"))
    row = rows(results)["lru"]
    assert row["gap"] == pytest.approx(np.mean(lru) / np.mean(best) - 1)
    for found, statistic in [
        (row["tec_interval"], lambda a, b: a.mean()),
        (row["gap_interval"], lambda a, b: a.mean() / b.mean() - 1),
    ]:
        reference = stats.bootstrap((lru, best), statistic, paired=True, method="percentile", rng=1)
        assert found == pytest.approx(reference.confidence_interval, abs=0.06 * np.ptp(found))


def test_the_aggregate_is_a_geometric_mean_of_schemes_scored_everywhere():
    summary = bench(["lru", "online-optimal"], **SMALL).summary
    ratios = [1 + each["agents"]["lru"]["gap"] for each in summary["scenarios"].values()]
    overall = summary["aggregate"]["lru"]
    assert overall["gap"] == pytest.approx(stats.gmean(ratios) - 1)
    assert overall["gap_interval"][0] < overall["gap"] < overall["gap_interval"][1]
    assert summary["aggregate"]["online-optimal"]["gap"] is None
    assert "Markov" in summary["scenarios"]["drift"]["skipped"]["online-optimal"]


def test_repeats_of_one_instance_give_no_interval():
    (scenario,) = compare(["random"], instance=generate(), episodes=5).summary["scenarios"].values()
    assert scenario["agents"]["random"]["tec_interval"] is None


def test_an_unproven_optimum_makes_every_gap_a_range(capsys):
    results = compare(["optimal", "local"], episodes=2, time_limit=1e-9)
    exact = rows(compare(["local"], episodes=2))["local"]["gap"]
    assert rows(results)["local"]["gap"] < exact < rows(results)["local"]["gap_at_most"]
    results.show()
    assert "optimal (not proven)" in capsys.readouterr().out


def test_agents_in_every_form_are_ranked_among_all_baselines(agent_file, monkeypatch):
    monkeypatch.chdir(agent_file.parent)
    monkeypatch.setattr(sys, "path", [*sys.path])
    agents = {
        "file": f"{agent_file}:Counter",
        "module": "mine:Counter",
        "function": lambda observation, action_mask: 0,
        "class": baselines.LFU,
        "object": baselines.Planner(),
    }
    found = rows(bench(agents, scenarios=["paper"], episodes=2, num_tasks=30))
    assert found["file"]["tec"] == found["module"]["tec"]
    assert (found["function"]["tec"], found["class"]["tec"]) == (
        found["local"]["tec"],
        found["lfu"]["tec"],
    )
    assert found["object"]["online_gap"] is not None
    online = [row["tec"] for row in found.values() if not row["sees_future"]]
    assert online == sorted(online)


def test_a_failing_agent_is_reported_and_never_averaged(capsys):
    def fragile(observation, action_mask):
        if observation[0] > 0.9:
            sys.exit("too heavy")
        return 0

    results = compare(
        {"fragile": fragile, "wild": lambda *_: 99, "lru": "lru"}, episodes=12, num_tasks=9
    )
    found = rows(results)
    assert 0 < found["fragile"]["failed"] < 12
    assert found["fragile"]["tec"] is None
    assert "outside the action space" in found["wild"]["error"]
    assert found["lru"]["tec"] > 0
    results.show()
    assert "SystemExit: too heavy" in capsys.readouterr().out


def test_spread_over_training_seeds(tmp_path):
    shipped, paths = baselines.load_agent(), []
    for seed in range(3):
        weights = {
            **shipped.weights,
            "saving": shipped.weights["saving"] * np.float32(1 + 4 * seed),
        }
        agent = dataclasses.replace(shipped, weights=weights, training={"seed": seed})
        agent.save(tmp_path / "paper" / f"{seed}.npz")
        paths.append(f"run{seed}={tmp_path}/{{scenario}}/{seed}.npz")
    results = bench([*paths, "local"], scenarios=["paper"], episodes=3)
    (spread,) = results.summary["training_seeds"]
    costs = [rows(results)[f"run{seed}"]["tec"] for seed in range(3)]
    assert spread["deviation"] == pytest.approx(np.std(costs, ddof=1))
    assert spread["deviation"] > 0


def test_a_sweep_runs_every_combination(tmp_path):
    sweep = {"beta": [0.1, 0.2], "cache_capacity": np.array([1, 3])}
    results = bench(["lru"], scenarios=["paper"], episodes=2, sweep=sweep, out=tmp_path)
    alone = compare(["lru"], episodes=2, beta=0.2, cache_capacity=1)
    assert len(results.summary["scenarios"]) == 4
    assert (
        rows(results, "paper, beta=0.2, cache_capacity=1")["lru"]["tec"]
        == rows(alone)["lru"]["tec"]
    )
    assert (tmp_path / "report.html").read_text().count("against the swept parameter") == 2


def test_stored_results_refuse_other_settings(tmp_path, agent_file):
    agents, out = [f"{agent_file}:Counter", "local"], tmp_path / "out"
    first = bench(agents, **SMALL, out=out)
    assert load_results(out).records == first.records == bench(agents, **SMALL, out=out).records
    with pytest.raises(InputError, match=r"beta was 0\.1, now 0\.2"):
        bench(agents, **SMALL, out=out, beta=0.2)
    agent_file.write_text(AGENT + "# edited")
    with pytest.raises(InputError, match=r"other settings.*code"):
        bench(agents, **SMALL, out=out)
    with pytest.raises(InputError, match="holds other files"):
        bench(["local"], **SMALL, out=tmp_path)
    assert load_results(out).records == first.records


def test_a_change_anywhere_in_an_agents_module_stops_a_resume(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    module, agents = tmp_path / "edited.py", ["edited:policy", "local"]
    module.write_text("def pick(): return 0\ndef policy(seen, mask): return pick()\n")
    bench(agents, **SMALL, out=tmp_path / "out")
    module.write_text(module.read_text().replace("0", "0 + 1"))
    with pytest.raises(InputError, match="other settings"):
        bench(agents, **SMALL, out=tmp_path / "out")


def test_a_cut_off_line_is_run_again_and_a_damaged_one_is_refused(tmp_path):
    whole, log = bench(["lru"], **SMALL, out=tmp_path), tmp_path / "episodes.jsonl"
    log.write_bytes(log.read_bytes()[:-700])
    assert rows(load_results(tmp_path), "drift")["lru"]["tec"] is None
    assert (
        scores(bench(["lru"], **SMALL, out=tmp_path))
        == scores(whole)
        == scores(load_results(tmp_path))
    )
    lines = log.read_bytes()
    log.write_bytes(lines.replace(b"\n", b"\r"))
    assert scores(load_results(tmp_path)) == scores(whole)
    for damaged in (b"{oops\n" + lines, re.sub(rb'"tec": [\d.]+', b'"tec": null', lines)):
        log.write_bytes(damaged)
        with pytest.raises(InputError, match="line 1 is damaged"):
            load_results(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_resumes_without_loss_or_repeats(tmp_path, agent_file):
    agents, log = f"{agent_file}:slow,random", tmp_path / "out" / "episodes.jsonl"
    command = [
        sys.executable,
        "-m",
        "mec_bench",
        "bench",
        "--scenario",
        "paper",
        "--agents",
        agents,
    ]
    command += ["--episodes", "20", "--set", "num_tasks=40", "--jobs", "2", "--out", log.parent]
    options = {"scenarios": ["paper"], "episodes": 20, "num_tasks": 40}
    with subprocess.Popen(command, start_new_session=True) as process:
        while process.poll() is None and not (log.exists() and log.read_text().count("\n") > 8):
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGSTOP)
        try:
            with pytest.raises(InputError, match="another run"):
                bench(agents, **options, out=log.parent)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    before = load_results(log.parent).records
    resumed = bench(agents, **options, out=log.parent)
    assert 8 < len(before) < len(resumed.records) == log.read_text().count("\n") == 80
    assert all(record in resumed.records for record in before)
    assert scores(resumed) == scores(bench(agents, **options))


@pytest.mark.parametrize("scenario", ["paper", "mixed-sizes"])
def test_compare_playing_side_by_side_scores_as_bench_does(scenario):
    agents, options = (
        ["local", "lru", "random", "ppo"],
        {"episodes": 8, "num_tasks": 90, "lookahead": 1},
    )
    together = compare(agents, scenario=scenario, **options)
    assert scores(together) == scores(bench(agents, scenarios=[scenario], **options))


def test_two_jobs_score_as_one(agent_file):
    agents = [f"{agent_file}:Counter", lambda *_: 1, "random", "ppo", "adaptive", "online-optimal"]
    assert scores(bench(agents, **SMALL, jobs=2)) == scores(bench(agents, **SMALL))


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_dask_scores_alike_with_a_worker_killed_midway(agent_file):
    distributed = pytest.importorskip("distributed")
    agents = [f"{agent_file}:Counter", f"{agent_file}:slow", "random", "ppo", "online-optimal"]
    options = SMALL | {"episodes": 12}
    cluster = distributed.LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=2, dashboard_address=None
    )
    with cluster:
        victims = [cluster.workers[0].pid]

        def kill_once(done, total):
            if done > total / 4 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        found = bench(agents, **options, scheduler=cluster.scheduler_address, progress=kill_once)
    assert victims == []
    assert scores(found) == scores(bench(agents, **options))


def test_names_stay_text_in_every_output(tmp_path, capsys):
    names = ["<script>", "=1+1", "$x_", "[red]", "$a^$|b"]
    programs = [mec_gym.Program(name, 1e6) for name in names]
    instance = generate(num_programs=5, num_tasks=30).replace(programs=programs)
    agents = dict.fromkeys(names, "lru")
    results = bench(
        agents, instances={"<b>$y_$": instance}, out=tmp_path, sweep={"beta": [0.1, 0.2]}
    )
    results.show()
    terminal, page = capsys.readouterr().out, (tmp_path / "report.html").read_text()
    assert all(name in terminal and f">{html.escape(name)}</td>" in page for name in names)
    assert not any(markup in page for markup in ("<script", "<b>", "://"))
    markdown, latex = ((tmp_path / f"tables.{kind}").read_text() for kind in ("md", "tex"))
    assert all(
        f"| {cell} |" in markdown for cell in ("&lt;script&gt;", r"\$x\_", r"\[red\]", r"\$a^\$\|b")
    )
    assert all(
        f"\n{cell} &" in latex
        for cell in (r"\textless{}script\textgreater{}", r"\$x\_", "{[}red{]}")
    )
    for name in ("summary.csv", "episodes.csv"):
        with (tmp_path / name).open(newline="") as file:
            assert {"'=1+1", "<script>"} <= {row["agent"] for row in csv.DictReader(file)}
    stored = json.loads((tmp_path / "episodes.jsonl").read_text().splitlines()[0])
    assert stored["timeline"]["programs"] == names
