"""MAPPO trains the users' and the servers' policies. It needs the extras `rl` and `multi`.

Each actor sees one agent's observation. One critic sees the whole state and the team's reward.
`python examples/mappo.py prefetching` trains for about five minutes. It then ranks the team against
the packaged agent `trained` and the best built-in policy, `informed`.
"""

import sys

import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical

import baselines
import mec_bench
import mec_gym

ENVS, ROUNDS = 16, 50  # A rollout plays so many rounds in each of so many environments.
GAMMA, LAMBDA = 0.9, 0.7  # Shaping pays a cache's worth at once, so a short horizon is enough.
EPOCHS, BATCH_SIZE = 3, 200
WORST_REWARD = -5  # A deep fade can cost so much that it would drown every other reward.


def mlp(inputs, outputs):
    layers = nn.Linear(inputs, 128), nn.Tanh(), nn.Linear(128, 128), nn.Tanh()
    return nn.Sequential(*layers, nn.Linear(128, outputs))


class Actor(nn.Module):
    """It makes `parts` choices at once: a user one place, and a server a bit for each program.

    The mask has an entry for each value of each part, so a server's has two for each program.
    """

    def __init__(self, space, parts):
        super().__init__()
        self.layers = mlp(space["observation"].shape[0], space["action_mask"].n)
        self.parts = parts

    def forward(self, observation, mask):
        logits = self.layers(observation).masked_fill(mask == 0, -1e9)
        return Categorical(logits=logits.unflatten(-1, (self.parts, -1)))

    def act(self, observation, action_mask):
        return self(torch.tensor(observation), torch.tensor(action_mask)).mode.squeeze().numpy()


@torch.no_grad()
def rollout(envs, seen, groups, critic):
    """Return each actor's data, and the states with their advantages and returns.

    `groups` gives the agents of each actor. `seen` holds the latest observations, and is updated.
    """
    played, states, rewards, going = {actor: [] for actor in groups}, [], [], []
    for _ in range(ROUNDS):
        states.append([env.state() for env in envs])
        actions = [{} for _ in envs]
        for actor, names in groups.items():
            inputs = [
                torch.tensor(np.array([[own[name][key] for name in names] for own in seen]))
                for key in ("observation", "action_mask")
            ]
            chosen = (policy := actor(*inputs)).sample()
            played[actor].append((*inputs, chosen, policy.log_prob(chosen).sum(-1)))
            for joint, row in zip(actions, chosen.squeeze(-1).numpy(), strict=True):
                joint.update(zip(names, row, strict=True))
        steps = [env.step(joint) for env, joint in zip(envs, actions, strict=True)]
        rewards.append([np.mean(list(step[1].values())) for step in steps])
        going.append([bool(env.agents) for env in envs])
        seen[:] = [
            step[0] if env.agents else env.reset()[0] for env, step in zip(envs, steps, strict=True)
        ]
    states = torch.tensor(np.array([*states, [env.state() for env in envs]]))
    values, discounts = critic(states)[..., 0], GAMMA * torch.tensor(going)
    advantages = (
        torch.tensor(rewards).float().clamp(WORST_REWARD) + discounts * values[1:] - values[:-1]
    )
    for at in reversed(range(ROUNDS - 1)):
        advantages[at] += LAMBDA * discounts[at] * advantages[at + 1]
    # Each actor's observations, masks, actions and log-probabilities become four tensors.
    data = {actor: [*map(torch.cat, zip(*rows, strict=True))] for actor, rows in played.items()}
    return (
        data,
        states[:-1].flatten(0, 1),
        advantages.flatten(),
        (advantages + values[:-1]).flatten(),
    )


def train(scenario, updates=300, seed=0):
    torch.manual_seed(seed)
    options = {"caching": "agent", "server_actions": "multi-discrete"}
    envs = [
        mec_gym.ShapedReward(mec_gym.parallel_env(scenario, **options), GAMMA) for _ in range(ENVS)
    ]
    # Seeds from 2**63 up are never used for evaluation.
    seen, env = [env.reset(2**63 + ENVS * seed + k)[0] for k, env in enumerate(envs)], envs[0]
    users = Actor(env.observation_space("user_0"), 1)
    servers = Actor(env.observation_space("server_0"), env.layout.num_programs)
    kinds = {users: "user", servers: "server"}
    groups = {actor: [name for name in env.agents if kind in name] for actor, kind in kinds.items()}
    critic = mlp(env.state_space.shape[0], 1)
    optimizer = torch.optim.Adam(nn.ModuleList([users, servers, critic]).parameters())
    for left in np.linspace(1, 0, updates, endpoint=False):
        data, states, advantages, returns = rollout(envs, seen, groups, critic)
        print(f"{1 - left:.0%} done; mean return {returns.mean():.2f}", end="\r", file=sys.stderr)
        advantages = (advantages - advantages.mean()) / advantages.std()
        optimizer.param_groups[0]["lr"] = 2e-3 * left
        for rows in torch.cat([torch.randperm(len(states)) for _ in range(EPOCHS)]).split(
            BATCH_SIZE
        ):
            loss = (critic(states[rows])[:, 0] - returns[rows]).square().mean()
            for actor, (observation, mask, chosen, old) in data.items():
                policy, gain = actor(observation[rows], mask[rows]), advantages[rows, None]
                ratio = (policy.log_prob(chosen[rows]).sum(-1) - old[rows]).exp()
                loss -= torch.min(ratio * gain, ratio.clamp(0.8, 1.2) * gain).mean()
                loss -= 0.1 * left**2 * policy.entropy().mean()  # It explores early on.
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
    return baselines.Team(users, servers, server_actions=options["server_actions"])


if __name__ == "__main__":
    torch.set_num_threads(1)
    scenario = sys.argv[1] if len(sys.argv) > 1 else "prefetching"
    agents = {
        "team": train(scenario),
        "trained": "trained",
        "informed": "informed",
        "local": "local",
    }
    mec_bench.compare(agents, scenario=scenario).show()
