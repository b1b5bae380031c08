"""`render()`: the latest tasks of a running episode."""

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.drawing.palette import CACHED, IN_CACHE
from mec_gym.core.text import printable, short_name
from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan
from mec_gym.model.timeline import MARKS, Timeline, timeline

SPAN = 60  # tasks in view


def as_text(instance: Instance, plan: Plan) -> str:
    """One line per program and one character per task."""
    line = _latest(instance, plan)
    grid = [[" "] * len(line["row"]) for _ in line["programs"]]
    for row, start, stop in line["stays"]:
        grid[row][start - line["first_task"] : stop - line["first_task"]] = "-" * (stop - start)
    for task, (row, outcome) in enumerate(zip(line["row"], line["outcome"], strict=True)):
        grid[row][task] = outcome
    names = [printable(short_name(name)) for name in line["programs"]]
    width = max(map(len, names))
    return "\n".join(
        [
            f"{len(plan.offload)} of {instance.num_tasks} tasks done; "
            f"TEC {sum(line['tec']):.4g} over the last {len(line['row'])}",
            *(
                f"{name:>{width}} |{''.join(cells)}|"
                for name, cells in zip(names, grid, strict=True)
            ),
            "L local, H hit, M miss, - in the cache",
        ]
    )


def as_pixels(instance: Instance, plan: Plan) -> NDArray[np.uint8]:
    """(480, 864, 3) uint8."""
    from mec_gym.core.drawing.frame import PANELS_BOTTOM, PANELS_TOP, Frame, Panel

    line = _latest(instance, plan)
    steps = range(line["first_task"], line["first_task"] + SPAN)
    panel = Panel([short_name(name) for name in line["programs"]], PANELS_TOP, PANELS_BOTTOM)
    frame = Frame(steps, [panel])
    frame.legend([*MARKS.values(), IN_CACHE])
    frame.title(f"TEC {sum(line['tec']):.4g} over these tasks")
    for row, start, stop in line["stays"]:
        frame.bar(panel, row, start, stop, CACHED)
    tasks = list(zip(steps, line["row"], line["outcome"], strict=False))
    for kind, mark in MARKS.items():
        frame.marks(panel, [(task, row) for task, row, outcome in tasks if outcome == kind], mark)
    frame.costs(line["tec"], "Task")
    return frame.pixels()


def _latest(instance: Instance, plan: Plan) -> Timeline:
    done = len(plan.offload)
    return timeline(instance, plan, max(done - SPAN, 0), done)
