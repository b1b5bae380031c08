import json

import pytest
import support
from networks import CASES, case

import mec_gym
from mec_gym import InputError, Network, Program, load_instance, save_instance


def test_a_file_is_written_as_it_was_read(tmp_path):
    save_instance(case("cloud"), tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text()) == json.loads(
        (CASES / "cloud.json").read_text()
    )


def changed(tmp_path, path, value):
    document = part = json.loads((CASES / "tiny.json").read_text())
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        part = part[key]
    if value is None:
        del part[last]
    else:
        part[last] = value
    (tmp_path / "a.json").write_text(json.dumps(document))
    return tmp_path / "a.json"


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("users.1.tasks.cycles.2", 1e8),
        ("users.1.result.channel_gain", 1e-8),
        ("servers.0.installed", [1]),
        ("servers.0.backhaul_bps", 1e6),
        ("programs.1.public", True),
        ("system.switching_cost", 1),
        ("rounds", 7),
    ],
)
def test_every_part_counts_in_the_fingerprint(tmp_path, path, value):
    other = load_instance(changed(tmp_path, path, value))
    assert other != case("tiny")
    assert other.fingerprint() != case("tiny").fingerprint()


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("users.1.tasks.cell.3", 1, "user 'u1', round 3: cell 1 is no server"),
        ("users.1.tasks.cell.3", -1, "user 'u1', round 3: cell must be at least 0"),
        ("users.0.result.cell", 4, "user 'u0', after the last round: the result's cell 4 is no"),
        ("users.1.tasks.round.3", 2, "user 'u1', round 2: it has two tasks in this round"),
        ("users.1.tasks.round", [0, 1, 3, 2, 4, 5], "round 2: .* list them in order"),
        ("users.1.tasks.round.5", 6, "user 'u1', round 6: .* rounds are numbered 0 to 5"),
        ("users.1.tasks.round.5", 5.5, "user 'u1', round 5.5: a round is a whole number"),
        ("users.0.tasks.program.4", 2, "user 'u0', round 4: program 2 is no program"),
        ("users.0.tasks.program.4", 0.5, "user 'u0', round 4: program 0.5 is not an index"),
        ("users.0.tasks.channel_gain.1", 0, "user 'u0', round 1: channel_gain must be above 0"),
        ("users.1.tasks.cycles.1", 1e300, "user 'u1', round 1: the cost overflows"),
        ("users.0.tasks.cycles.5", None, "user 'u0': tasks.cycles has 5 values for 6 rounds"),
        ("users.0.tasks.cell", None, r"users\[0\].tasks.cell: this field is missing"),
        ("users", [], "the number of users must be at least 1"),
        ("servers.0.installed", [2], "server 's0': installed program 2 is no program"),
        ("servers.0.backhaul_bps", 0, "server 's0': backhaul_bps must be above 0"),
        ("programs.0.public", 1, r"programs\[0\].public: must be a valid boolean"),
        ("system.prefetch_weight", 1.5, "prefetch_weight must be at most 1"),
        ("system.switching_cost", None, "system lacks switching_cost"),
        ("system.cache_capacity", 3, "unknown system parameter 'cache_capacity'"),
        ("rounds", 9_000_000, "rounds times users must be at most 10,000,000"),
        ("version", 2, "upgrade mec-gym"),
        ("format", "network", "format must be .*'mec-gym-network'"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, path, value, message):
    with pytest.raises(InputError, match=f"a.json: .*{message}"):
        load_instance(changed(tmp_path, path, value))


def test_what_plays_one_user_refuses_a_network():
    for given_as in (
        {"instance": CASES / "tiny.json"},
        {"scenario": mec_gym.NetworkScenario()},
        {"scenario": "cloud"},
        {"num_users": 2},
    ):
        with pytest.raises(InputError, match="MecNetwork-v0"):
            support.make(**given_as)
    with pytest.raises(InputError, match="only a Network has public programs"):
        support.chain([0]).replace(programs=[Program("p", 1, public=True)])
    with pytest.raises(InputError, match="needs an Instance"):
        Network.from_instance(case("tiny"))
