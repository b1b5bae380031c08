"""A picture of an episode: where tasks ran, the cache over time, and what it cost."""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

import numpy as np

from mec_gym.core.arrays import Ints
from mec_gym.core.drawing.palette import CACHED, COLOURS, IN_CACHE, Mark
from mec_gym.core.text import plot_text, short_name
from mec_gym.model.evaluation import evaluate
from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan

MAX_ROWS = 20
MARKED_MISTAKES = 3
MARKS = {
    "L": Mark("local", "o", 16, "none", "#555555", 0.7),
    "H": Mark("edge, hit", "s", 16, COLOURS[0], COLOURS[0], 0.7),
    "M": Mark("edge, miss", "X", 34, COLOURS[1], COLOURS[1], 0.7),
}


class Timeline(TypedDict):
    """A stretch of an episode, as JSON data."""

    first_task: int
    programs: list[str]  # one per row of the picture; the rarest ones share the last row
    row: list[int]  # per task
    outcome: str  # per task: L for local, H for a hit, M for a miss
    stays: list[list[int]]  # (row, start, stop)
    tec: list[float]  # per task
    regret: NotRequired[dict[str, list[float]]]  # per kind of mistake and task, in TEC


def timeline(instance: Instance, plan: Plan, start: int, stop: int) -> Timeline:
    """Tasks start to stop - 1 of a plan, which may cover only the beginning of the instance."""
    done = len(plan.offload)
    stop = min(stop, done)
    padded = np.append(plan.offload, np.zeros(instance.num_tasks - done, np.bool_))
    cost = evaluate(instance, Plan.from_stays(padded, plan.stays))
    counts = np.bincount(instance.program[start:stop], minlength=instance.num_programs)
    shown = np.sort(np.argsort(-counts, kind="stable")[:MAX_ROWS]).tolist()
    row_of = {program: row for row, program in enumerate(shown)}
    rows = [row_of.get(program, MAX_ROWS) for program in instance.program[start:stop].tolist()]
    stays = plan.stays[(plan.stays[:, 1] < stop) & (plan.stays[:, 2] > start)].tolist()
    kinds = padded[start:stop].astype(int) + cost.hit[start:stop]
    return Timeline(
        first_task=start,
        programs=[instance.programs[j].name for j in shown] + ["(others)"] * (MAX_ROWS in rows),
        row=rows,
        outcome="".join("LMH"[kind] for kind in kinds),
        stays=[[row_of[j], max(a, start), min(b, stop)] for j, a, b in stays if j in row_of],
        tec=cost.task_tec[start:stop].tolist(),
    )


def _first_tasks(line: Timeline, count: int) -> Timeline:
    """The beginning of a timeline."""
    end = line["first_task"] + count
    stays = [[row, start, min(stop, end)] for row, start, stop in line["stays"] if start < end]
    rows, outcome, tec = line["row"][:count], line["outcome"][:count], line["tec"][:count]
    return line | {"row": rows, "outcome": outcome, "stays": stays, "tec": tec}


def draw_timelines(timelines: Mapping[str, Timeline], width_in: float = 9.0) -> Any:
    """A Matplotlib figure with one panel per plan, above their cumulative costs."""
    from matplotlib.patches import Patch

    from mec_gym.core.drawing.style import draw_totals, new_figure

    rows = max(len(each["programs"]) for each in timelines.values())
    scale = 1.0 if width_in > 5 else 0.75  # of the heights, marks and text
    heights = scale * np.array([*[0.55 + 0.14 * rows] * len(timelines), 1.5])
    figure = new_figure(width_in, heights.sum() + 0.5, 5 + 4 * scale)
    *panels, total = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for panel, (name, line) in zip(panels, timelines.items(), strict=True):
        _draw_plan(panel, name, line, scale)
    totals = {name: (_tasks(each), each["tec"]) for name, each in timelines.items()}
    draw_totals(total, totals, "Task")
    total.set_xlim(line["first_task"] - 1, line["first_task"] + len(line["row"]))
    marks = panels[0].get_legend_handles_labels()[0]
    handles = [*marks, Patch(color=CACHED, label=IN_CACHE.label)]
    spacing = {"columnspacing": 2 * scale**4, "handletextpad": 0.8 * scale**4}
    figure.legend(handles=handles, loc="outside upper center", ncols=4, **spacing)
    return figure


def draw_start(timelines: Mapping[str, Timeline], width_in: float) -> tuple[Any, str]:
    """A report's picture of the first 50 tasks, and its caption."""
    caption = "The start of the first episode. Each row is a program and each mark a task."
    if any("regret" in line for line in timelines.values()):
        caption += " Rings mark the decisions that gave away most, with their TEC."
    shown = {label: _first_tasks(line, 50) for label, line in timelines.items()}
    return draw_timelines(shown, width_in), caption


def _tasks(line: Timeline) -> Ints:
    return line["first_task"] + np.arange(len(line["row"]))


def _draw_plan(panel: Any, name: str, line: Timeline, scale: float) -> None:
    row, start, stop = np.reshape(line["stays"], (-1, 3)).T
    panel.barh(row, stop - start, 0.8, start - 0.5, color=CACHED)
    for kind, mark in MARKS.items():
        chosen = np.array([outcome == kind for outcome in line["outcome"]], np.bool_)
        scaled = mark._replace(area=mark.area * scale**2, edge_width=mark.edge_width * scale)
        scaled.scatter(panel, _tasks(line)[chosen], np.array(line["row"])[chosen])
    names = [plot_text(short_name(program)) for program in line["programs"]]
    panel.set_yticks(range(len(names)), names, fontsize=3 + 4 * scale)
    panel.set_ylim(len(names) - 0.4, -0.6)
    title = f"{plot_text(name)}: TEC {sum(line['tec']):.4g} over these tasks"
    panel.set_title(title, loc="left", fontsize=1 + 8 * scale)
    panel.grid(False)
    _draw_mistakes(panel, line, scale)


def worst_decisions(line: Timeline) -> list[tuple[float, int, str]]:
    """The TEC given away, the place in the timeline and the kind, for the costliest mistakes."""
    count, noticeable = len(line["row"]), 1e-4 * sum(line["tec"])
    mistakes = [
        (lost, task, kind)
        for kind, losses in line.get("regret", {}).items()
        for task, lost in enumerate(losses[:count])
        if lost > noticeable
    ]
    return sorted(mistakes, reverse=True)[:MARKED_MISTAKES]


def _draw_mistakes(panel: Any, line: Timeline, scale: float) -> None:
    worst = sorted(worst_decisions(line), key=lambda mistake: mistake[1])
    for number, (lost, task, kind) in enumerate(worst):
        place = line["first_task"] + task, line["row"][task]
        panel.scatter(*place, 110 * scale**2, "none", edgecolors="black", linewidths=0.7)
        choice = "stayed local" if line["outcome"][task] == "L" else "offloaded"
        panel.annotate(
            f"{'cached' if kind == 'caching' else choice} {lost:.2g}",
            place,
            ((number + 0.5) / len(worst), -0.07),
            textcoords="axes fraction",
            arrowprops={"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 5 * scale},
            bbox={"pad": 0.6, "facecolor": "white", "linewidth": 0},
            fontsize=3 + 4 * scale,
            ha="center",
            va="top",
        )
