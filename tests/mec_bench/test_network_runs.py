import csv
from pathlib import Path

import numpy as np
import pytest
from networks import CASES, EXPECTED
from support import rows, scores

import baselines
import mec_bench
import mec_gym
from mec_gym import InputError, NetworkPlan, evaluate, generate

MINE = f"mine={Path(__file__).parents[2] / 'examples' / 'my_user.py'}:FillTheCache"
SMALL = {"scenarios": ["cloud", "prefetching"], "episodes": 3, "num_rounds": 15}


def on_the_first_server(network):
    return NetworkPlan(np.ones(network.active.shape))


class Controller:
    caching = "none"

    def act(self, observation, action_mask):
        return action_mask.reshape(-1, 2)[:, 1]


def test_a_function_and_a_controller_get_the_known_answers():
    results = mec_bench.compare(
        [on_the_first_server, Controller, "optimal", "local"], instance=CASES / "shared-cell.json"
    )
    (scenario,), known = results.summary["scenarios"].values(), EXPECTED["shared-cell"]
    assert {name: row["tec"] for name, row in scenario["agents"].items()} == pytest.approx(
        {
            "optimal": known["optimal_tec"],
            "local": known["all_local_tec"],
            "on_the_first_server": known["all_on_server_0_without_caching_tec"],
            "Controller": known["all_on_server_0_without_caching_tec"],
        }
    )
    assert scenario["agents"]["on_the_first_server"]["sees_future"]
    assert scenario["optimum"]["proven"]


@pytest.mark.parametrize(
    ("scenario", "plan"),
    [
        ("shared-cell", NetworkPlan(np.ones((100, 8)))),
        ("paper", mec_gym.Plan(np.ones(400))),
        ("meshes", mec_gym.Plan(np.ones(400))),
    ],
)
def test_an_offline_functions_caching_rule_is_applied(scenario, plan):
    def at_the_edge(instance):
        return plan

    at_the_edge.caching = "lru"
    found = rows(mec_bench.compare([at_the_edge, "lru"], scenario=scenario, episodes=2), scenario)
    assert found["at_the_edge"]["tec"] == pytest.approx(found["lru"]["tec"])


@pytest.mark.parametrize(
    "members",
    [
        {"caching": "lur", "solve": lambda self, network: 0},
        {"caching": "lur", "act": lambda *_: 0},
        {"caching": None, "act": lambda *_: 0},
        {"caching": "agent", "act": lambda *_: 0, "per_user": True},
    ],
)
def test_a_bad_caching_rule_is_refused_before_any_episode(members):
    with pytest.raises(InputError, match=r"mine: .*caching"):
        mec_bench.compare({"mine": type("Mine", (), members)}, scenario="cloud", episodes=1)


def test_fairness_changes_and_causes_are_those_of_the_plans():
    row = rows(
        mec_bench.compare("lru", scenario="switching-cost", episodes=2, seed=0), "switching-cost"
    )["lru"]
    drawn = [generate("switching-cost", seed) for seed in range(2)]
    costs = [evaluate(each, baselines.play(baselines.Nearest(), each)) for each in drawn]
    jain = [each.user_tec.sum() ** 2 / (4 * (each.user_tec**2).sum()) for each in costs]
    assert row["fairness"] == pytest.approx(np.mean(jain))
    assert row["tec_by_cause"]["switching"] == pytest.approx(0.3 * row["cache_changes"])
    assert row["cache_changes"] == np.mean([each.cache_changes for each in costs])
    assert sum(row["tec_by_cause"].values()) == pytest.approx(row["tec"])


@pytest.mark.slow
def test_each_suite_is_run_by_its_name(cli):
    quick = ["bench", "--agents", "local", "--episodes", 1, "-j", 1, "--json"]
    networks = cli(*quick, "--suite", "network", "--set", "num_rounds=3")
    assert list(networks["scenarios"]) == list(mec_gym.NETWORK_SCENARIOS)
    assert list(cli(*quick, "--suite", "network", "--scenario", "cloud")["scenarios"]) == ["cloud"]
    assert "unknown suite" in cli(*quick, "--suite", "nets", status=2)


def test_a_scheme_of_the_other_model_is_left_out_with_its_reason():
    results = mec_bench.bench(
        f"adaptive,foresight,lru,{MINE}",
        scenarios=["paper", "cloud"],
        episodes=1,
        online_bound=False,
    )
    paper, cloud = results.summary["scenarios"].values()
    assert (set(paper["agents"]), set(cloud["agents"])) == (
        {"adaptive", "lru"},
        {"foresight", "lru", "mine"},
    )
    assert "for a network" in paper["skipped"]["foresight"]
    assert "for a network" in paper["skipped"]["mine"]
    assert "for a single user" in cloud["skipped"]["adaptive"]
    assert results.to_dataframe()["fairness"].isna().tolist() == [True] * 2 + [False] * 3


def test_the_wrong_kind_of_answer_gets_a_hint():
    agents = {"user": lambda observation, action_mask: 1, "plan": lambda network: mec_gym.Plan([0])}
    failed = rows(mec_bench.compare(agents, scenario="cloud", episodes=1, num_rounds=2), "cloud")
    assert "per_user = True" in failed["user"]["error"]
    assert "must return a mec_gym.NetworkPlan" in failed["plan"]["error"]


@pytest.mark.slow
def test_scores_are_the_same_on_one_job_two_jobs_and_dask():
    agents = f"{MINE},random,foresight"
    alone = scores(mec_bench.bench(agents, **SMALL))
    assert scores(mec_bench.bench(agents, jobs=2, **SMALL)) == alone
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with distributed.LocalCluster(**options) as cluster:
        assert (
            scores(mec_bench.bench(agents, scheduler=cluster.scheduler_address, **SMALL)) == alone
        )


def test_a_folder_of_networks_grows(tmp_path, no_report):
    mec_bench.bench(f"{MINE},lru", out=tmp_path, **SMALL | {"episodes": 2})
    grown = mec_bench.bench(f"{MINE},most-popular", out=tmp_path, **SMALL)
    assert grown.reused == 2 * 2 * 3
    assert scores(grown) == scores(mec_bench.bench(f"{MINE},lru,most-popular", **SMALL))
    with pytest.raises(InputError, match="other settings"):
        mec_bench.bench("lru", out=tmp_path, switching_cost=1, **SMALL)


@pytest.mark.slow
def test_a_sweep_of_the_switching_cost_makes_the_papers_problem_a_network(cli, tmp_path):
    sweep = ["--scenario", "paper", "--sweep", "switching_cost=0,0.3", "--set", "num_rounds=60"]
    assert "Fairness" in cli(
        "bench", *sweep, "--agents", "optimal,lru", "--episodes", 2, "-j", 1, "-o", "out"
    )
    table = csv.DictReader((tmp_path / "out" / "summary.csv").read_text().splitlines())
    free, priced = (row for row in table if row["agent"] == "optimal")
    alone = rows(mec_bench.compare("optimal", episodes=2, num_tasks=60))["optimal"]
    assert float(free["tec"]) == pytest.approx(alone["tec"])
    assert float(priced["cache_changes"]) < float(free["cache_changes"])
    figures = {path.stem for path in (tmp_path / "out" / "figures").glob("*.pdf")}
    assert {"changes-paper-switching_cost", "timeline-paper-switching_cost-0"} <= figures
