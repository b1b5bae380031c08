"""Draw the README's picture: python benchmarks/timeline.py OUT.png"""

import sys

import baselines
import mec_gym
import oracle
from mec_gym.drawing.style import save_figure
from mec_gym.drawing.timeline import draw_timelines, timeline

instance = mec_gym.generate(seed=1_000_000)
plans = {
    "ppo (online)": baselines.play(baselines.load_agent(), instance),
    "optimal (sees the future)": oracle.solve(instance).plan,
}
figure = draw_timelines({name: timeline(instance, plan, 0, 120) for name, plan in plans.items()})
save_figure(figure, sys.argv[1], dpi=110)
