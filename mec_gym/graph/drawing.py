"""A Gantt chart of the four lanes, above what the cache held."""

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np

from mec_gym.core.drawing.palette import CACHED, COLOURS, IN_CACHE
from mec_gym.core.text import plot_text, short_name
from mec_gym.graph.model.evaluation import evaluate_graphs
from mec_gym.graph.model.instance import GraphInstance
from mec_gym.graph.model.schedule import EDGE, LANE_OF_CAUSE, LANES, LOCAL
from mec_gym.model.evaluation import CAUSES
from mec_gym.model.plan import Plan

SHOWN_TASKS, MAX_TASKS, MAX_ROWS = 20, 200, 8
_LETTERS = "LEudpg"  # for each cause, in text
_CAPTION = "The first jobs of the first episode. Dotted lines end jobs, and numbers are tasks."


class Gantt(TypedDict):
    """Some whole jobs of an episode, as JSON data. Times are seconds from the first one's start."""

    pieces: list[list[float]]  # cause, task, start and end
    job_ends: list[float]
    programs: list[str]  # one for each row of the cache
    stays: list[list[float]]  # row, start and end
    first_task: int
    tec: list[float]  # of each task


def gantt(instance: GraphInstance, plan: Plan, start: int = 0) -> Gantt:
    """About `SHOWN_TASKS` tasks, from the job of task `start` on. The plan may be unfinished."""
    done, lengths = len(plan.offload), [*map(len, instance.jobs)]
    whole = Plan.from_stays(np.pad(plan.offload, (0, instance.num_tasks - done)), plan.stays)
    cost, ends = evaluate_graphs(instance, whole), np.cumsum(lengths)
    job = np.repeat(np.arange(len(ends)), lengths)
    first = int(ends[job[start]] - lengths[job[start]])
    stop = int(min(ends[job[min(first + SHOWN_TASKS, len(job)) - 1]], done, first + MAX_TASKS))
    job_starts = np.append(0, cost.makespan_s.cumsum()) - cost.makespan_s[: job[start]].sum()
    pieces = cost.pieces[(first <= cost.pieces[:, 1]) & (cost.pieces[:, 1] < stop)].copy()
    pieces[:, 2:] += job_starts[job[pieces[:, 1].astype(int)], None]
    # The cache changes when the server has run a task, so a stay runs between two such moments.
    moments = np.zeros(stop - first + 1)
    at_edge = pieces[pieces[:, 0] == EDGE]
    moments[at_edge[:, 1].astype(int) - first + 1] = at_edge[:, 3]
    moments = np.append(np.maximum.accumulate(moments), pieces[:, 3].max(initial=0))
    stays = plan.stays[(plan.stays[:, 1] < stop) & (plan.stays[:, 2] > first)]
    shown = np.unique(stays[:, 0])[:MAX_ROWS].tolist()
    rows = [
        [shown.index(j), moments[max(begin - first, 0)], moments[end - first if end < stop else -1]]
        for j, begin, end in stays.tolist()
        if j in shown
    ]
    finished = [each for each in np.unique(job[first:stop]) if ends[each] <= stop]
    return Gantt(
        pieces=pieces.tolist(),
        job_ends=[job_starts[each + 1] for each in finished],
        programs=[instance.programs[each].name for each in shown],
        stays=rows,
        first_task=first,
        tec=cost.task_tec[first:stop].tolist(),
    )


def draw_gantts(charts: Mapping[str, Gantt], width_in: float = 9.0) -> tuple[Any, str]:
    """Return a figure with a chart for each plan above their running costs, and its caption."""
    from matplotlib.patches import Patch

    from mec_gym.core.drawing.style import draw_totals, new_figure

    size = 9 if width_in > 5 else 7
    rows = np.array([len(LANES) + len(each["programs"]) for each in charts.values()])
    heights = np.append(0.6 + 0.12 * rows, 1.2) * size / 8
    figure = new_figure(width_in, heights.sum() + 0.8, size)
    *panels, total = figure.subplots(len(heights), height_ratios=heights)
    longest = max(map(_length_s, charts.values())) or 1
    totals = {}
    for panel, (name, chart) in zip(panels, charts.items(), strict=True):
        _draw_chart(panel, chart, longest, size - 3)
        first, tec = chart["first_task"], chart["tec"]
        title = f"{plot_text(name)}: TEC {sum(tec):.4g} for {len(tec)} tasks from task {first}"
        panel.set_title(title, loc="left", fontsize=size)
        totals[name] = first + np.arange(len(tec)), tec
    panels[-1].set_xlabel("Time (s)")
    draw_totals(total, totals, "Task")
    total.xaxis.get_major_locator().set_params(integer=True)
    keys = [*zip(COLOURS, CAUSES.values(), strict=False), (CACHED, IN_CACHE.label.capitalize())]
    handles = [Patch(color=colour, label=label) for colour, label in keys]
    spacing = {"ncols": round(width_in * 0.8), "columnspacing": 1, "handlelength": 1}
    figure.legend(handles=handles, loc="outside upper center", **spacing)
    return figure, _CAPTION


def _length_s(chart: Gantt) -> float:
    return max((end for *_, end in chart["pieces"]), default=0)


def _draw_chart(panel: Any, chart: Gantt, longest: float, size: float) -> None:
    cause, task, start, end = np.reshape(chart["pieces"], (-1, 4)).T
    lane, colours = (np.take(each, cause.astype(int)) for each in (LANE_OF_CAUSE, COLOURS))
    # A white outline separates long pieces, but it would hide a short one.
    outlines = np.where(end - start > longest / 100, "white", colours)
    panel.barh(lane, end - start, 0.8, start, color=colours, edgecolor=outlines, linewidth=0.3)
    style = {"color": "white", "fontsize": size, "ha": "center", "va": "center_baseline"}
    for at in np.flatnonzero(np.isin(cause, (LOCAL, EDGE)) & (end - start > longest / 40)):
        panel.text((start[at] + end[at]) / 2, lane[at], f"{task[at]:.0f}", **style)
    row, begin, stop = np.reshape(chart["stays"], (-1, 3)).T
    panel.barh(len(LANES) + row, stop - begin, 0.8, begin, color=CACHED)
    for moment in chart["job_ends"]:
        panel.axvline(moment, color="#555555", linestyle=":", linewidth=0.7)
    names = [*LANES, *(plot_text(short_name(name)) for name in chart["programs"])]
    panel.set_yticks(range(len(names)), names)
    panel.set(xlim=(0, 1.01 * longest), ylim=(len(names) - 0.4, -0.6))
    panel.grid(False)


def render(instance: GraphInstance, plan: Plan, as_text: bool) -> Any:
    """The latest job of a running episode, so far."""
    chart = gantt(instance, plan, max(len(plan.offload) - 1, 0))
    if as_text:
        done = f"{len(plan.offload)} of {instance.num_tasks} tasks done"
        return f"{done}; this job has taken {_length_s(chart):.4g} s\n{_as_text(chart)}"
    from mec_gym.core.drawing.style import figure_bytes

    figure, _ = draw_gantts({"This job": chart})
    figure.set_size_inches(9, 5)
    pixels = np.frombuffer(figure_bytes(figure, "rgba", 96), np.uint8)
    return pixels.reshape(480, 864, 4)[..., :3].copy()


def _as_text(chart: Gantt, width: int = 72) -> str:
    rows, per_second = np.full((len(LANES), width), " "), width / (_length_s(chart) or 1)
    for cause, _, *times in chart["pieces"]:
        start, end = (round(each * per_second) for each in times)
        cells = slice(min(start, width - 1), max(end, start + 1))
        rows[LANE_OF_CAUSE[int(cause)], cells] = _LETTERS[int(cause)]
    lines = [f"{name:>8} |{''.join(row)}|" for name, row in zip(LANES, rows, strict=True)]
    key = zip(_LETTERS, CAUSES.values(), strict=True)
    return "\n".join([*lines, ", ".join(f"{letter} {label.lower()}" for letter, label in key)])
