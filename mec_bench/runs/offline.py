"""Users' algorithms that see the whole instance."""

import inspect
from collections.abc import Callable
from typing import Any

import oracle
from mec_gym import InputError, Instance, Network, NetworkPlan, Plan


def solver_of(given: Any) -> Callable[[Any], Any] | None:
    """Its method `solve`, or itself if it is a function of an instance; None for an agent."""
    if hasattr(given, "act"):
        return None
    if callable(given) and _takes(given, 2):
        first = next(iter(inspect.signature(given).parameters.values()))
        is_typed = first.annotation in (Instance, "Instance", Network, "Network")
        wants_instance = is_typed or first.name in ("instance", "network")
        return given if wants_instance and _takes(given, 1) else None
    solve = getattr(given, "solve", given)
    return solve if callable(solve) and _takes(solve, 1) else None


def solve_with(given: Any, instance: Instance | Network) -> Plan | NetworkPlan:
    """The plan that it returns. Its own account of the cost or of a bound plays no part."""
    solve = solver_of(given)
    assert solve is not None
    answer = solve(instance)
    plan = answer.plan if isinstance(answer, oracle.Solution) else answer
    if isinstance(instance, Network) and not isinstance(plan, NetworkPlan):
        raise InputError(
            f"a function of a network must return a mec_gym.NetworkPlan, not {type(plan).__name__}"
        )
    if not isinstance(plan, Plan | NetworkPlan):
        raise InputError(
            f"a function of one argument must return a mec_gym.Plan, not {type(answer).__name__}; "
            "oracle.complete_plan(instance, offload) makes one from an offloading"
        )
    return plan


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True
