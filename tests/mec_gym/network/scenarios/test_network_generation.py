import numpy as np
import pytest

import mec_gym
from mec_gym import InputError, Network, NetworkScenario, generate
from mec_gym.core.streams import FIRST_TRAINING_SEED, user_seeds
from mec_gym.multiuser import scenarios as sites

VARIED = {"num_servers": 4, "mobility": "moving", "activity": 0.6, "tastes": "differing"}


@pytest.mark.parametrize("name", mec_gym.SCENARIOS)
def test_one_user_draws_what_the_single_users_scenario_does(name):
    assert generate(name, 5, num_users=1) == Network.from_instance(generate(name, 5))


@pytest.mark.parametrize("changes", [{"num_servers": 2}, VARIED, {"workload": "drift"}])
def test_adding_a_user_leaves_the_others_as_they_were(changes):
    three, four = (generate(NetworkScenario(num_users=n, **changes), 3) for n in (3, 4))
    assert (three.users, three.programs) == (four.users[:3], four.programs)
    assert len({user.cycles[0] for user in four.users}) == 4


def test_no_user_draws_from_an_evaluation_seed():
    seeds = user_seeds(np.arange(100, dtype=np.uint64), 100)
    assert (seeds[:, 1:] >= FIRST_TRAINING_SEED).all()
    assert len(np.unique(seeds)) == seeds.size


@pytest.mark.parametrize("workload", ["zipf", "shuffled"])
def test_tastes_decide_whether_users_share_a_favourite(workload):
    def favourites(tastes):
        scenario = NetworkScenario(workload=workload, zipf_exponent=3, num_users=8, tastes=tastes)
        return {np.bincount(user.program).argmax() for user in generate(scenario, 1).users}

    assert len(favourites("common")) == 1
    assert len(favourites("differing")) > 2


def test_an_idle_users_workload_waits_for_it():
    scenario = NetworkScenario(workload="pipeline", pipeline_probability=1, num_rounds=2000)
    network = generate(scenario, activity=0.3)
    assert network.active.mean() == pytest.approx(0.3, abs=0.02)
    assert all((np.diff(user.program) % 6 == 1).all() for user in network.users)
    assert generate(scenario, activity=0).num_tasks == 0


def test_own_generators_serve_each_user():
    network = generate(
        num_users=3,
        workload=lambda rng, count, programs: np.full(count, rng.integers(1, programs)),
        channel=lambda rng, count: np.full(count, rng.uniform(1e-8, 1e-7)),
    )
    assert all(len(set(user.program)) == 1 for user in network.users)
    assert len({user.result_channel_gain for user in network.users}) == 3


def test_a_moving_user_is_in_the_nearest_cell_with_the_gain_of_its_distance():
    scenario = NetworkScenario(num_servers=5, num_users=20, mobility="moving", line_of_sight=1)
    network = generate(scenario, 2)
    where = sites.draw_positions(scenario, user_seeds(np.array([2], np.uint64), 20)[0])[:-1]
    centres = [(30, 30), (90, 30), (150, 30), (30, 90), (90, 90)]
    distance = np.linalg.norm(where[:, :, None] - centres, axis=-1)
    assert (network.cell == distance.argmin(axis=-1)).all()
    gain = 4.11 * (3e8 / (4 * np.pi * 915e6 * np.maximum(distance.min(axis=-1), 1))) ** 2.6
    assert np.column_stack([user.channel_gain for user in network.users]) == pytest.approx(
        gain, rel=1e-9, abs=0
    )
    assert ((where >= 0) & (where <= (180, 120))).all()
    assert np.median(np.linalg.norm(np.diff(where, axis=0), axis=-1)) == pytest.approx(3)
    assert np.diff(network.cell, axis=0).any()
    assert not np.diff(generate(scenario, 2, mobility="standing").cell, axis=0).any()


def test_shares_choose_the_public_and_the_installed_programs():
    network = generate(num_servers=2, num_users=5, public_share=0.5, cloud_share=0.01)
    assert [program.public for program in network.programs] == [True] * 3 + [False] * 3
    assert [server.installed for server in network.servers] == [(), (), (5,)]
    assert network.cell[0].tolist() == [0, 1, 0, 1, 0]


def test_a_scenario_file_holds_a_network(tmp_path):
    scenario = NetworkScenario(**VARIED)
    mec_gym.save_scenario(scenario, tmp_path / "all.toml")
    assert mec_gym.load_scenario(tmp_path / "all.toml") == scenario
    (tmp_path / "few.toml").write_text('base = "shared-cell"\nbeta = 0.2')
    assert generate(tmp_path / "few.toml") == generate("shared-cell", beta=0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"num_tasks": 5}, "length is num_rounds"),
        ({"num_user": 5}, "did you mean 'num_users'"),
        ({"num_users": 10_001}, "at most 10,000"),
        ({"num_users": 10_000, "num_rounds": 10_000}, "rounds times users"),
        ({"activity": 1.1}, "activity must be at most 1"),
        ({"mobility": "flying"}, "unknown mobility"),
        ({"max_cycles": 1e300}, "user 'u0', round 0: the cost overflows"),
    ],
)
def test_bad_parameters_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        generate("shared-cell", **changes)


FINGERPRINTS = {
    "shared-cell": "2e647cb035ea6d41",
    "switching-cost": "dea696fade947896",
    "prefetching": "81addff171668572",
    "cloud": "9f3e20c970b5cd5c",
    "mobility": "059017d987d8f5b0",
    "crowd": "21e5c4f9c4d3d967",
}


@pytest.mark.parametrize("name", mec_gym.NETWORK_SCENARIOS)
def test_the_suites_networks_never_change(name):
    assert generate(name, 1_000_000).fingerprint() == FINGERPRINTS[name]
