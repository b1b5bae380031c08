"""`render()`: the latest tasks of a running episode."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym.base.text import printable
from mec_gym.drawing.timeline import Timeline, draw_timelines, short_name, timeline
from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan

SPAN = 60  # tasks in view
_DPI = 96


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
    return pixels_of(draw_timelines({"agent": _latest(instance, plan)}, SPAN))


def pixels_of(figure: Any) -> NDArray[np.uint8]:
    """A Matplotlib figure as rows of red, green and blue."""
    from mec_gym.drawing.style import figure_bytes

    pixels = np.frombuffer(figure_bytes(figure, "rgba", _DPI), np.uint8)
    return pixels.reshape(round(figure.get_figheight() * _DPI), -1, 4)[..., :3].copy()


def _latest(instance: Instance, plan: Plan) -> Timeline:
    done = len(plan.offload)
    return timeline(instance, plan, max(done - SPAN, 0), done)
