"""Each folder here was recorded on a release, and is never changed.

A folder's name is the release's version and commit. The first release had no networks.
"""

import importlib
import json
import pydoc
from pathlib import Path

import interface
import pytest

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)

# These changes are deliberate, and CHANGELOG.md gives the upgrade step for each.
NEW_DEFAULTS = {"extra_floor=0.0": "extra_floor=None"}
# A graph has no users or servers, so these three could only raise an error.
_NEVER_WORKED = ("GraphLayout.of_user", "GraphLayout.of_server", "GraphLayout.user_entries")
REMOVED = (".for_networks", *_NEVER_WORKED)


def recorded(release, part):
    text = (release / "interface.json").read_text()
    for old, new in NEW_DEFAULTS.items():
        text = text.replace(old, new)
    return {
        name: each
        for name, each in json.loads(text)[part].items()
        if not name.endswith(REMOVED) and "._" not in name  # A dataclass may have private fields.
    }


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
    foreign = "Policy" if is_rl else ".dtype"  # Their arguments are Stable-Baselines3's or NumPy's.
    before = {name: [] if foreign in name else each for name, each in before.items()}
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


def test_the_packages_and_the_citation_give_one_version():
    citation = (Path(__file__).parents[2] / "CITATION.cff").read_text()
    (version,) = {importlib.import_module(name).__version__ for name in interface.PACKAGES}
    assert f"version: {version}" in citation.splitlines()
