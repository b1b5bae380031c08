import csv
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CASES, FORMATS, case

import baselines
import mec_bench
import mec_gym
import oracle
from mec_gym import InputError, files

TINY = (CASES / "tiny.json").read_text()
WINDOWS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]


def test_an_instance_survives_saving(tmp_path):
    instance = mec_gym.generate("mixed-sizes", seed=2)
    mec_gym.save_instance(instance, tmp_path / "new" / "a.json")
    loaded = mec_gym.load_instance(tmp_path / "new" / "a.json")
    assert (loaded, loaded.source) == (instance, instance.source)


@pytest.mark.parametrize("encoding", WINDOWS)
def test_files_from_windows_editors(tmp_path, encoding):
    (tmp_path / "a.json").write_bytes(TINY.replace("\n", "\r\n").encode(encoding))
    assert mec_gym.load_instance(tmp_path / "a.json") == case("tiny")
    (tmp_path / "a.toml").write_bytes('base = "zipf"\r\nbeta = 0.2 # é\r\n'.encode(encoding))
    assert mec_gym.load_scenario(tmp_path / "a.toml") == mec_gym.SCENARIOS["zipf"].replace(beta=0.2)


def test_an_instance_in_a_windows_code_page(tmp_path):
    (tmp_path / "a.json").write_bytes(TINY.replace("p0", "café").encode("cp1252"))
    with pytest.warns(UserWarning, match="cp1252"):
        assert mec_gym.load_instance(tmp_path / "a.json").programs[0].name == "café"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "version 2 is newer"),
        ("mec-gym-instance", "other", "format must be"),
        ('"beta"', '"betta"', "did you mean 'beta'"),
        ('"beta": 0.1,', "", "system lacks beta"),
        ('"beta": 0.1,', '"beta": 0.1, "beta": 0.2,', "appears twice"),
        ('"size": 1', '"size": -1', "size of program 'p0' must be at least 0"),
        ("4.38332e-08", "0", r"channel_gain\[0\] must be above 0"),
        ("4.38332e-08", "1e-320", "task 0 overflows"),
        ("107853990", "NaN", r"cycles\[1\] must be a finite"),
        ("107853990", '"7"', r"tasks.cycles\[1\]: must be a valid number"),
        ("107853990,", "", "cycles has 11"),
        ("   2,\n   2,", "   3,\n   2,", r"program\[0\] is 3"),
        ('"cycles"', '"cycle"', "tasks.cycle: unknown field"),
        ('"result": {', '"result": {,', "line 96, column 13"),
    ],
)
def test_bad_instance_files_name_file_place_and_cause(tmp_path, old, new, cause):
    (tmp_path / "bad.json").write_text(TINY.replace(old, new))
    with pytest.raises(InputError, match=f"bad.json: .*{cause}"):
        mec_gym.load_instance(tmp_path / "bad.json")


@given(st.integers(0, len(TINY)), st.integers(0, 12), st.text('{}[]",:-e09.N\\ ', max_size=5))
def test_damaged_instance_files_load_or_are_refused(tmp_path, start, length, text):
    (tmp_path / "a.json").write_text(TINY[:start] + text + TINY[start + length :])
    try:
        instance = mec_gym.load_instance(tmp_path / "a.json")
    except InputError:
        return
    assert oracle.solve(instance).optimal


@pytest.mark.parametrize("name", mec_gym.SCENARIOS)
def test_a_scenario_survives_saving(tmp_path, name):
    mec_gym.save_scenario(mec_gym.SCENARIOS[name], tmp_path / "a.toml")
    assert mec_gym.generate(tmp_path / "a.toml") == mec_gym.generate(name)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("beta = 0,2", "line 1"),
        ("version = 9", "newer"),
        ("[a]\nbeta = 1", "heading"),
        ("b = 1", "unknown"),
    ],
)
def test_bad_scenario_files(tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=f"a.toml: .*{cause}"):
        mec_gym.load_scenario(tmp_path / "a.toml")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.json").write_text("old")
    monkeypatch.setattr(files.os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space"):
        mec_gym.save_instance(case("tiny"), tmp_path / "a.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_plans_csv_keeps_names_as_text(tmp_path):
    names = ["=1+1", "007", "é,\n"]
    instance = case("tiny").replace(programs=[mec_gym.Program(name, 1e6) for name in names])
    best = oracle.solve(instance)
    mec_gym.save_plan_csv(instance, best.plan, tmp_path / "plan.csv")
    with (tmp_path / "plan.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["program"] for row in rows} == {"'=1+1", "'007", "é,\n"}
    assert sum(float(row["tec"]) for row in rows) == pytest.approx(best.tec)


def test_version_1_of_every_format_still_opens():
    instance = mec_gym.load_instance(FORMATS / "instance-v1.json")
    assert instance.source["seed"] == 1_000_000
    drawn = mec_gym.generate(FORMATS / "scenario-v1.toml", seed=1_000_000)
    assert drawn.fingerprint() == instance.fingerprint()

    lines = (FORMATS / "results-v1" / "episodes.jsonl").read_text().splitlines()
    results = mec_bench.load_results(FORMATS / "results-v1")
    assert len(results.records) == len(lines)
    assert all(vars(record) in map(json.loads, lines) for record in results.records)
    (scenario,) = results.summary["scenarios"].values()
    assert scenario["optimum"]["proven"]

    stored = next(record for record in results.records if record.agent == "saved")
    plan = baselines.play(baselines.load_agent(FORMATS / "agent-v1.npz"), instance)
    assert mec_gym.evaluate(instance, plan).tec == pytest.approx(stored.tec)
