"""What `solve` prints."""

import math
from collections.abc import Mapping
from typing import Any

import mec_gym
import oracle
from mec_gym.core.models import model_of


def describe(instance: Any, solution: oracle.Solution) -> str:
    """The cost by cause, and what is proven."""
    cost = mec_gym.evaluate(instance, solution.plan)
    proof = "proven optimal"
    if not solution.optimal:
        proof = f"not proven optimal; lower bound {solution.lower_bound:.6g}"
        proof += f", gap 0 to {solution.gap:.2%}" if math.isfinite(solution.gap) else ""
    if solution.lower_bound == -math.inf:
        proof = "not proven optimal, and there is no lower bound"
    return "\n".join(
        [
            f"TEC     {cost.tec:.6g} ({proof})",
            f"Delay   {cost.delay_s:.6g} s: {_listed(cost.delay_by_cause_s)}",
            f"Energy  {cost.energy_j:.6g} J: {_listed(cost.energy_by_cause_j)}",
            f"Tasks   {instance.num_tasks:,}: {cost.offload_share:.1%} offloaded, "
            f"{cost.hit_rate:.1%} of those hits",
            *model_of(instance).remarks(cost),
            f"Method  {solution.method}: {_listed(solution.statistics)}".rstrip(": "),
            *filter(None, [solution.advice]),
        ]
    )


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.6g}" for name, value in values.items())
