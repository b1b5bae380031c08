"""Draw the planner's cost against its lookahead: python benchmarks/lookahead.py OUT.png"""

import sys

import numpy as np

import mec_bench
from mec_gym.core.drawing.palette import COLOURS
from mec_gym.core.drawing.style import new_figure, save_figure

LOOKAHEADS = [0, 1, 2, 3, 5, 10, 20, 50, 100, 400]


def main() -> None:
    results = mec_bench.bench(
        ["planner"],
        scenarios=["paper"],
        episodes=200,
        sweep={"lookahead": LOOKAHEADS},
        online_bound=False,
        jobs=-1,
    )
    results.show()
    points = list(results.summary["scenarios"].values())
    rows = [point["agents"]["planner"] for point in points]
    low, high = np.transpose([row["tec_interval"] for row in rows])
    figure = new_figure(6.0, 3.2)
    axes = figure.subplots()
    axes.plot(LOOKAHEADS, [row["tec"] for row in rows], marker="o", markersize=4, label="planner")
    axes.fill_between(LOOKAHEADS, low, high, alpha=0.2, linewidth=0)
    axes.axhline(points[0]["online_optimum"], color=COLOURS[1], ls="--", label="online optimum")
    axes.axhline(points[0]["optimum"]["tec"], color=COLOURS[2], ls=":", label="offline optimum")
    axes.set_xscale("symlog", linthresh=2, linscale=0.6)
    axes.set_xticks(LOOKAHEADS, map(str, LOOKAHEADS))
    axes.set(xlabel="Lookahead (tasks)", ylabel="Mean TEC", xlim=(-0.2, 480))
    figure.legend(loc="outside upper center", ncols=3)
    save_figure(figure, sys.argv[1], dpi=150)


if __name__ == "__main__":
    main()
