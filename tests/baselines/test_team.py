import numpy as np
import pytest

import baselines
import mec_gym
from baselines import NotApplicable, Team

pytest.importorskip("pettingzoo", reason="needs the multi extra")

NETWORK = {"num_users": 3, "num_servers": 2, "num_rounds": 12, "activity": 0.7, "public_share": 0.5}


def by_checksum(observation, choices):
    """An action that changes with every number that the agent sees."""
    return np.random.default_rng(observation.view(np.uint32)).integers(choices)


@pytest.mark.parametrize("form", ["binary", "discrete"])
@pytest.mark.parametrize("problem", [NETWORK, {"scenario": "deadlines", "num_slots": 9}])
def test_a_team_plays_as_its_policies_do_in_the_parallel_environment(form, problem):
    def user(observation, mask):
        return np.flatnonzero(mask)[by_checksum(observation, np.count_nonzero(mask))]

    def server(observation, mask):
        return (
            user(observation, mask)
            if form == "discrete"
            else by_checksum(observation, 1 + mask[1::2])
        )

    forms = {"server_actions": form, "dict_observation": False, "info_keys": ["action_mask"]}
    env = mec_gym.parallel_env(caching="agent", **forms, **problem)
    seen, infos = env.reset(seed=0)
    while env.agents:
        policies = {name: user if "user" in name else server for name in env.agents}
        seen, *_, infos = env.step(
            {n: act(seen[n], infos[n]["action_mask"]) for n, act in policies.items()}
        )
    assert env.plan.held.any()
    assert baselines.play(Team(user, server, server_actions=form), env.instance) == env.plan


class ByName:
    def reset(self, layout, rng, agent):
        self.number = int(agent.split("_")[1])

    def act(self, observation, action_mask):
        return self.number


def test_a_policy_can_learn_which_agent_it_is_or_be_one_of_a_list():
    network = mec_gym.generate(**NETWORK)
    listed = Team([lambda *_, place=place: place for place in range(3)], caching="none")
    for team in (Team(ByName), listed):
        assert (baselines.play(team, network).place == np.arange(3) * network.active).all()
    with pytest.raises(NotApplicable, match="policies for 3 users, not 4"):
        baselines.play(listed, mec_gym.generate("cloud"))
    with pytest.raises(NotApplicable, match="it is for a network"):
        baselines.play(listed, mec_gym.generate())
    with pytest.raises(mec_gym.InputError, match="server 0"):
        baselines.play(Team(ByName, ByName), network)
