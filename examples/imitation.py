"""Learn from the online optimum's play by behaviour cloning. Needs the rl extra, for torch.

Run: python examples/imitation.py [EPISODES]
"""

import sys

import torch
from torch import nn

import mec_bench

episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 200
expert = mec_bench.demonstrate("online-optimal", episodes=episodes)
seen, masks, actions = map(torch.as_tensor, (expert.observations, expert.masks, expert.actions))

torch.manual_seed(0)
network = nn.Sequential(
    nn.Linear(59, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 8)
)
optimizer = torch.optim.Adam(network.parameters(), 3e-3)


def scores(observations, masks):
    return network(torch.as_tensor(observations)).masked_fill(~torch.as_tensor(masks), -1e9)


for _ in range(10):
    for rows in torch.randperm(len(actions)).split(256):
        optimizer.zero_grad()
        nn.functional.cross_entropy(scores(seen[rows], masks[rows]), actions[rows]).backward()
        optimizer.step()


def imitation(observation, action_mask):
    return int(scores(observation, action_mask).argmax())


mec_bench.compare([imitation, "online-optimal", "local"], episodes=20).show()
