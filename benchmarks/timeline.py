"""Draw the docs' pictures of one episode: python benchmarks/timeline.py FOLDER"""

import sys

import baselines
import mec_gym
import oracle
from mec_gym.core.drawing.style import save_figure
from mec_gym.graph.drawing import draw_gantts, gantt
from mec_gym.model.timeline import draw_timelines, timeline

instance = mec_gym.generate(seed=1_000_000)
plans = {
    "ppo (online)": baselines.play(baselines.load_agent(), instance),
    "optimal (sees the future)": oracle.solve(instance).plan,
}
figure = draw_timelines({name: timeline(instance, plan, 0, 120) for name, plan in plans.items()})
save_figure(figure, f"{sys.argv[1]}/timeline.png", dpi=110)

jobs = mec_gym.generate("meshes", seed=1_000_000, server_cpu_hz=2e9, generation_s=1)
plans = {
    "earliest-finish (online)": baselines.play(baselines.EarliestFinish(), jobs),
    "optimal (sees the future)": oracle.solve(jobs).plan,
}
figure, _ = draw_gantts({name: gantt(jobs, plan) for name, plan in plans.items()})
save_figure(figure, f"{sys.argv[1]}/gantt.png", dpi=110)
