"""Each folder here was recorded on a release, and is never changed.

A folder's name is the release's version and commit. The first release had no networks.
"""

import importlib
import json
import lzma
import pickle
import pydoc
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import gymnasium
import interface
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from objects import MODELS, make_objects, under_way

import baselines
import mec_gym
from mec_gym.moved import MOVED

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
each_model = pytest.mark.parametrize(
    ("release", "model"),
    [
        pytest.param(release, model, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, model in MODELS.items()
        if (release / model.objects_file).exists()
    ],
)
PICKLED_AGENTS = [
    pytest.param(data, id=f"{file.parent.name}-{name}")
    for file in sorted(Path(__file__).parent.glob("*/agents.pickle.xz"))
    for name, data in pickle.loads(lzma.decompress(file.read_bytes())).items()
]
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


@each_release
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


@each_release
def test_every_command_takes_the_flags_that_it_took(release):
    commands = interface.commands()
    for name, flags in recorded(release, "commands").items():
        assert flags.items() <= commands[name].items()
        assert not any("required" in commands[name][new] for new in commands[name].keys() - flags)


# These internal names were changed, and another module happens to use the old word.
NAMESAKES = {
    *("oracle.bounded.beam.selection.shortlist", "oracle.caching.Placement"),
    *("oracle.network.bounded.copies.types.Layout", "oracle.online.curves.read"),
    *("baselines.validation.Score", "oracle.ilp.model.Model"),
    *("mec_gym.network.drawing.rendering.as_pixels", "mec_gym.network.drawing.rendering.as_text"),
}


@each_release
def test_every_module_path_still_gives_its_names(release):
    """An internal name may be removed, but one that only moved is found where it was."""
    is_new = re.compile(r"\.(slotted|graph)").search  # These models share many names with others.
    today = (names for path, names in interface.modules().items() if not is_new(path))
    existing, lost = {name for names in today for name in names}, []
    for path, names in recorded(release, "modules").items():
        if not path.startswith("baselines.rl") or importlib.util.find_spec("sb3_contrib"):
            module = importlib.import_module(path)
            lost += [f"{path}.{name}" for name in existing & set(names) - set(dir(module))]
    assert set(lost) <= NAMESAKES


def test_an_old_path_is_the_new_module_even_as_a_first_import():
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
def stored(release, model):
    return pickle.loads((release / model.objects_file).read_bytes())


@each_model
def test_pickled_values_open(stored, model):
    now = today(model)
    assert [name for name in stored if type(stored[name]) is not type(now[name])] == []
    assert stored["scenario"] == now["scenario"]
    assert stored["instance"].fingerprint() == now["instance"].fingerprint()
    assert stored["trace"].instance == stored["instance"]
    assert stored["solution"].plan == now["solution"].plan
    assert stored["evaluation"].tec == pytest.approx(stored["solution"].tec)
    costs = [
        objects["results"].summary["scenarios"][model.scenario]["agents"]["lru"]["tec"]
        for objects in (stored, now)
    ]
    assert costs[0] == pytest.approx(costs[1])
    stored["results"].show()


@each_release
@pytest.mark.parametrize("model", [MODELS["single"]], ids=["single"])
def test_pickled_agents_play_as_they_did(stored):
    for agent, plan in stored["agents"]:
        assert baselines.play(agent, stored["instance"]) == plan


@pytest.mark.parametrize("data", PICKLED_AGENTS)
def test_an_agent_pickled_before_or_during_an_episode_plays_as_it_did(data):
    stored = pickle.loads(data)
    act = getattr(stored["midway"], "act", stored["midway"])
    actions = [act(*seen) for seen in stored["later_observations"]]
    np.testing.assert_array_equal(actions, stored["later_actions"])
    for agent in (stored["new"], stored["midway"]):
        plan = baselines.play(agent, stored["instance"], lookahead=stored["lookahead"])
        assert plan == stored["plan"]


@each_model
def test_pickled_environments_go_on_mid_episode(stored, model):
    fresh = make_objects(model)
    for name, action in model.actions.items():
        for _ in range(8):
            old, new = stored[name].step(action), fresh[name].step(action)
            for part in range(3):
                assert_close(old[part], new[part])
        assert_close(stored[name].reset()[0], fresh[name].reset()[0])


def assert_close(old, new):
    """PettingZoo's environment gives nested dictionaries, and the others give arrays."""
    if isinstance(new, dict):
        assert old.keys() == new.keys()
        for key in new:
            assert_close(old[key], new[key])
    else:
        np.testing.assert_allclose(old, new, rtol=1e-5, atol=1e-6)


@each_model
def test_a_saved_spec_makes_its_environment(release, model):
    saved = json.loads((release / model.spec_file).read_text())
    spec = EnvSpec.from_json(json.dumps(saved))
    env = under_way(gymnasium.make(spec), model.actions["env"])
    assert isinstance(env, mec_gym.ShapedReward)
    assert env.unwrapped.instance == today(model)["instance"]
    plain = EnvSpec.from_json(json.dumps(saved | {"additional_wrappers": []}))
    assert gymnasium.make_vec(plain, 2).reset(seed=3)[0].shape == (2, model.observation_size)


def test_the_packages_and_the_citation_give_one_version():
    citation = (Path(__file__).parents[2] / "CITATION.cff").read_text()
    (version,) = {importlib.import_module(name).__version__ for name in interface.PACKAGES}
    assert f"version: {version}" in citation.splitlines()
