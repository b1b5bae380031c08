import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import TINY, case

import mec_gym
import oracle
from mec_gym import InputError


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


def test_a_plans_csv_keeps_names_as_text(tmp_path):
    names = ["=1+1", "007", "é,\n"]
    instance = case("tiny").replace(programs=[mec_gym.Program(name, 1e6) for name in names])
    best = oracle.solve(instance)
    mec_gym.save_plan_csv(instance, best.plan, tmp_path / "plan.csv")
    with (tmp_path / "plan.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["program"] for row in rows} == {"'=1+1", "'007", "é,\n"}
    assert sum(float(row["tec"]) for row in rows) == pytest.approx(best.tec)
