"""A plan as a spreadsheet, and as JSON data."""

from typing import Any

from mec_gym.core.files import FilePath
from mec_gym.core.models import model_of
from mec_gym.core.text import write_csv
from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan


def plan_data(_: object, plan: Plan) -> dict[str, Any]:
    """What `solve --json` gives of a plan."""
    return {"offload": plan.offload.astype(int).tolist(), "cache": plan.cache}


def save_plan_csv(instance: Instance, plan: Plan, path: FilePath) -> None:
    """One row per task: its program, `offload`, `hit`, its TEC and the cache before it."""
    cost, names = (
        model_of(instance).evaluate(instance, plan),
        [program.name for program in instance.programs],
    )
    columns = (instance.program, plan.offload.astype(int), cost.hit.astype(int), cost.task_tec)
    rows = (
        (task, names[program], offload, hit, tec, " | ".join(names[j] for j in held))
        for task, (program, offload, hit, tec, held) in enumerate(
            zip(*(column.tolist() for column in columns), plan.cache, strict=True)
        )
    )
    write_csv(path, ("task", "program", "offload", "hit", "tec", "cache"), rows)
