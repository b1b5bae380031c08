"""A slotted plan as a spreadsheet, as JSON data and as printed text."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mec_gym.core.files import FilePath
from mec_gym.core.text import printable, write_csv
from mec_gym.network.model.plan import lists_of
from mec_gym.slotted.model.evaluation import SlottedEvaluation, evaluate_slotted
from mec_gym.slotted.model.instance import SlottedInstance
from mec_gym.slotted.model.plan import SlottedPlan, check_plan

_HEADER = ("slot", "user", "program", "option", "delay_s", "late", "tec", "server", "cache")


def save_plan_csv(instance: SlottedInstance, plan: SlottedPlan, path: FilePath) -> None:
    """One row per task. If it used a cache, the last two columns say which, and what that held."""
    cost, names = evaluate_slotted(instance, plan), instance.names

    def rows() -> Iterator[tuple[object, ...]]:
        for slot, user in np.argwhere(instance.active).tolist():
            task, option = (slot, user), plan.option[slot, user]
            server = instance.needs[slot, user, option] // instance.num_programs
            held = plan.cache[slot][server] if server >= 0 else ()
            yield (
                *(slot, names.users[user], names.programs[instance.program[task]]),
                *(names.options[option], float(cost.task_delay_s[task]), int(cost.late[task])),
                *(float(cost.task_tec[task]), names.servers[server] if server >= 0 else None),
                " | ".join(names.programs[program] for program in held),
            )

    write_csv(path, _HEADER, rows())


def plan_data(instance: SlottedInstance, plan: SlottedPlan) -> dict[str, Any]:
    """What `solve --json` gives of the plan."""
    cost, (option, held) = evaluate_slotted(instance, plan), check_plan(instance, plan)
    keys = ("tec_by_cause", "tec_by_option", "late_share", "cache_changes")
    return {key: getattr(cost, key) for key in keys} | {
        "user_tec": cost.user_tec.tolist(),
        "option": option.tolist(),
        "cache": lists_of(held),
    }


def remarks(cost: SlottedEvaluation) -> list[str]:
    """The lines that `solve` prints on the causes, the options and the caches."""
    causes = (f"{cause} {tec:.6g}" for cause, tec in cost.tec_by_cause.items() if tec)
    options = (f"{printable(name)} {share:.1%}" for name, share in cost.share_by_option.items())
    return [
        f"Causes  {', '.join(causes)}",
        f"Options {', '.join(options)}; {cost.late_share:.1%} of the tasks were late",
        f"Caches  {cost.cache_changes:,} entries",
    ]
