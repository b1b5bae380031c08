import re

import numpy as np
import pytest
from inputs import FOLDER

import mec_gym
import oracle
from mec_bench.verdict import judge_trace

RNG = np.random.default_rng(0)
APPS, SECONDS = RNG.zipf(1.5, 1500) % 9, np.ceil(RNG.lognormal(3.5, 1.3, 1500))
POPULARITY = np.arange(1, 2001) ** -0.8
IDS = RNG.choice(2000, 9000, p=POPULARITY / POPULARITY.sum())


def table(header, *columns):
    return header + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


STARTS = np.arange(1500)
LOPSIDED = {
    "start and end": (
        table("app,start,end\n", APPS, STARTS, STARTS + SECONDS),
        "is offloaded",
        "--reference-cpu-hz",
    ),
    "heavy cycles": (table("app,cycles\n", APPS, SECONDS * 1e9), "is offloaded", "--set kappa="),
    "short calls": (table("app,duration_us\n", APPS, SECONDS), "stays local", "--reference-cpu-hz"),
    "bare ids": (table("", IDS), "stays local", "--top"),
    "three programs": (table("app\n", APPS % 3), "every program fits", "--set cache_capacity=1"),
}


@pytest.mark.parametrize("name", LOPSIDED)
def test_the_advice_gives_a_contest_and_tune_gives_the_same(cli, tmp_path, name):
    content, fault, setting = LOPSIDED[name]
    (tmp_path / "t.csv").write_text(content)
    said = cli("import", "t.csv", "-o", "plain.json")
    assert re.search(f"Verdict: no real contest, as .*{fault}", said)
    assert mec_gym.load_instance("plain.json") == mec_gym.import_trace("t.csv").instance
    advice = re.search("Try: (.*)", said)[1]
    assert setting in advice
    assert "Verdict: a real contest" in cli("import", "t.csv", *advice.split(), "-o", "a.json")
    assert f"Applied: {advice}\n" in cli("import", "t.csv", "--tune", "-o", "tuned.json")
    tuned = mec_gym.load_instance("tuned.json")
    assert tuned == mec_gym.load_instance("a.json")
    assert tuned == mec_gym.import_trace("t.csv", **tuned.source["tuned"]).instance
    assert 0.2 <= oracle.solve(tuned).plan.offload.mean() <= 0.9


def test_a_contest_is_left_alone(tmp_path):
    (tmp_path / "t.csv").write_text(table("app\n", mec_gym.generate().program))
    verdict = judge_trace(tmp_path / "t.csv", tune=True)
    assert (verdict.is_contest, verdict.settings) == (True, {})
    assert verdict.offload_share == oracle.solve(verdict.trace.instance).plan.offload.mean()
    assert "tuned" not in verdict.trace.instance.source


def test_episodes_are_judged_with_their_empty_caches(tmp_path):
    (tmp_path / "t.csv").write_text(table("app\n", mec_gym.generate().program))
    verdict = judge_trace(tmp_path / "t.csv", episode_tasks=20)
    episodes = verdict.trace.episodes(20, test_share=0)[0]
    shares = [oracle.solve(episode).plan.offload.mean() for episode in episodes]
    assert verdict.offload_share == pytest.approx(np.mean(shares))


def test_nothing_is_suggested_that_does_not_help(cli):
    said = cli("import", FOLDER / "ids.txt", "--limit", 1, "--tune", "-o", "a.json")
    assert "No settings were found" in said
    assert "Verdict" not in cli("import", FOLDER / "ids.txt", "--no-verdict", "-o", "a.json")


def test_azure_2021_becomes_a_contest(data):
    assert "6,724% off" in judge_trace(data / "azure2021_head.csv").summary
    tuned = judge_trace(data / "azure2021_head.csv", tune=True)
    assert tuned.is_contest
    assert 0.2 <= oracle.solve(tuned.trace.instance).plan.offload.mean() <= 0.9


def test_a_network_is_tuned_into_a_contest(tmp_path):
    path, options = tmp_path / "calls.csv", {"columns": {"user": "user"}, "limit": 120}
    path.write_text(table("user,app,duration\n", STARTS % 2, APPS, SECONDS))
    verdict = judge_trace(path, tune=True, **options)
    network = verdict.trace.instance
    assert "As given: no real contest, as nearly everything is offloaded" in verdict.summary
    assert network == mec_gym.import_trace(path, **options, **verdict.settings).instance
    share = mec_gym.evaluate(network, oracle.solve(network).plan).offload_share
    assert verdict.is_contest
    assert share == pytest.approx(verdict.offload_share)


def test_a_crowd_imports_without_a_verdict(cli, tmp_path):
    (tmp_path / "calls.csv").write_text(table("user,app\n", np.arange(9000) % 300, IDS % 9))
    command = ["import", "calls.csv", "--column", "user=user", "-o", "crowd.json"]
    assert "No verdict: a sample of this network is too large" in cli(*command)
    assert "--tune needs a verdict" in cli(*command, "--tune", status=2)
