"""What `solve` prints."""

from collections.abc import Mapping
from typing import Any

import mec_gym
import oracle


def details(instance: Any, solution: oracle.Solution) -> dict[str, Any]:
    """The plan, and a network's further costs, as JSON data."""
    plan = solution.plan
    if not isinstance(instance, mec_gym.Network):
        return {"offload": plan.offload.astype(int).tolist(), "cache": plan.cache}
    cost = mec_gym.evaluate(instance, plan)
    changes = {
        name: getattr(cost, name) for name in ("switching_tec", "prefetch_tec", "cache_changes")
    }
    empty = [[()] * instance.num_servers] * instance.num_rounds
    return changes | {
        "user_tec": cost.user_tec.tolist(),
        "place": (plan.place * instance.active).tolist(),
        "cache": plan.cache if plan.held.size else empty,
    }


def describe(instance: Any, solution: oracle.Solution) -> str:
    """The cost by cause, and what is proven."""
    cost = mec_gym.evaluate(instance, solution.plan)
    proof = "proven optimal"
    if not solution.optimal:
        proof = f"not proven optimal; lower bound {solution.lower_bound:.6g}"
        proof += f", gap 0 to {solution.gap:.2%}"
    return "\n".join(
        [
            f"TEC     {cost.tec:.6g} ({proof})",
            f"Delay   {cost.delay_s:.6g} s: {_listed(cost.delay_by_cause_s)}",
            f"Energy  {cost.energy_j:.6g} J: {_listed(cost.energy_by_cause_j)}",
            f"Tasks   {instance.num_tasks:,}: {cost.offload_share:.1%} offloaded, "
            f"{cost.hit_rate:.1%} of those hits",
            *(_network_lines(cost) if isinstance(cost, mec_gym.NetworkEvaluation) else ()),
            f"Method  {solution.method}: {_listed(solution.statistics)}".rstrip(": "),
        ]
    )


def _network_lines(cost: mec_gym.NetworkEvaluation) -> list[str]:
    return [
        f"Caches  {cost.cache_changes:,} entries, {cost.prefetches:,} of them prefetched; "
        f"TEC of switching {cost.switching_tec:.6g}, of prefetching {cost.prefetch_tec:.6g}",
        f"Users   {len(cost.user_tec):,}: TEC from {cost.user_tec.min():.6g} "
        f"to {cost.user_tec.max():.6g}",
    ]


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.6g}" for name, value in values.items())
