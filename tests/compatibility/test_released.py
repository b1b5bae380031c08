"""Each folder here was recorded on a release, and is never changed."""

import importlib
import json
import pickle
import pydoc
import subprocess
import sys
from functools import cache
from pathlib import Path

import gymnasium
import interface
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from objects import make_objects, under_way

import baselines
import mec_gym
import oracle
from mec_gym.moved import MOVED

pytestmark = pytest.mark.parametrize(
    "release", sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda path: path.name
)
today = cache(make_objects)


def recorded(release, part):
    return json.loads((release / "interface.json").read_text())[part]


def still_accepts(now, before):
    """Old parameters keep their places and defaults, and new ones are optional."""
    if before and not all("=" in each or each[:2] == "**" or each in before for each in now):
        return False
    places = [each for each in before if each[0] != "*"]
    keywords = {each.lstrip("*") for each in before}
    return now[: len(places)] == places and keywords <= {each.lstrip("*") for each in now}


@pytest.mark.parametrize("package", [*interface.PACKAGES, "baselines.rl"])
def test_every_name_takes_the_arguments_that_it_took(release, package):
    pytest.importorskip(package, reason="needs the rl extra")
    now, is_rl = interface.exports(package), package == "baselines.rl"
    before = {
        name: parameters
        for name, parameters in recorded(release, "exports").items()
        if name.startswith(f"{package}.") and name.startswith("baselines.rl.") == is_rl
    }
    if is_rl:  # the policies' arguments are Stable-Baselines3's own
        before = {name: [] if "Policy" in name else each for name, each in before.items()}
    for name in before.keys() - now.keys():  # a method may now be Gymnasium's own
        assert callable(pydoc.locate(name)), name
    changed = [n for n in before.keys() & now.keys() if not still_accepts(now[n], before[n])]
    assert changed == []


def test_every_command_takes_the_flags_that_it_took(release):
    commands = interface.commands()
    for name, flags in recorded(release, "commands").items():
        assert flags.items() <= commands[name].items()
        assert not any("required" in commands[name][new] for new in commands[name].keys() - flags)


def test_every_module_path_still_gives_its_names(release):
    """An internal name may be removed, but one that only moved is found where it was."""
    existing, lost = {name for names in interface.modules().values() for name in names}, []
    for path, names in recorded(release, "modules").items():
        if not path.startswith("baselines.rl") or importlib.util.find_spec("sb3_contrib"):
            module = importlib.import_module(path)
            lost += [f"{path}.{name}" for name in existing & set(names) - set(dir(module))]
    assert lost == []


def test_an_old_path_is_the_new_module_even_as_a_first_import(release):
    code = (
        "from oracle.beam import search; import mec_gym, oracle.bounded.beam as new;"
        "assert search is new.search and mec_gym.physics is mec_gym.model.physics"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert not any(
        Path(mec_gym.__file__).parents[1].joinpath(*path.split(".")).with_suffix(".py").exists()
        for path in MOVED
    )


@pytest.fixture
def stored(release):
    return pickle.loads((release / "objects.pickle").read_bytes())


def test_pickled_values_open(stored):
    instance = today()["instance"]
    assert stored["scenario"] == today()["scenario"]
    assert stored["instance"].fingerprint() == instance.fingerprint()
    assert stored["trace"].instance == stored["instance"]
    assert stored["solution"].plan == oracle.solve(instance).plan
    assert stored["evaluation"].tec == pytest.approx(stored["solution"].tec)
    assert type(stored["error"]) is mec_gym.InputError
    costs = [
        objects["results"].summary["scenarios"]["paper"]["agents"]["lru"]["tec"]
        for objects in (stored, today())
    ]
    assert costs[0] == pytest.approx(costs[1])
    stored["results"].show()


def test_pickled_agents_play_as_they_did(stored):
    for agent, plan in stored["agents"]:
        assert baselines.play(agent, stored["instance"]) == plan


@pytest.mark.parametrize(("name", "action"), [("env", 1), ("vector", [1, 0])])
def test_pickled_environments_go_on_mid_episode(stored, name, action):
    fresh = make_objects()[name]
    for _ in range(8):
        old, new = stored[name].step(action), fresh.step(action)
        for part in range(3):
            np.testing.assert_allclose(old[part], new[part], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(stored[name].reset()[0], fresh.reset()[0], rtol=1e-5)


def test_a_saved_spec_makes_its_environment(release):
    saved = json.loads((release / "spec.json").read_text())
    spec = EnvSpec.from_json(json.dumps(saved))
    env = under_way(gymnasium.make(spec), 1)
    assert isinstance(env, mec_gym.ShapedReward)
    assert env.unwrapped.instance == today()["instance"]
    plain = EnvSpec.from_json(json.dumps(saved | {"additional_wrappers": []}))
    assert gymnasium.make_vec(plain, 2).reset(seed=3)[0].shape == (2, 43)
