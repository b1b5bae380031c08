"""Users' algorithms that see the whole instance."""

import inspect
from collections.abc import Callable
from typing import Any

import oracle
from baselines.adapters.team import EachUser
from mec_gym import InputError
from mec_gym.core.checks import one_of
from mec_gym.core.models import MODELS, model_of
from mec_gym.multiuser.caching import CACHING


def solver_of(given: Any) -> Callable[[Any], Any] | None:
    """Its method `solve`, or itself if it is a function of an instance; None for an agent."""
    if hasattr(given, "act"):
        return None
    if callable(given) and _takes(given, 2):
        first = next(iter(inspect.signature(given).parameters.values()))
        kinds = [model.instance for model in MODELS.values()]
        is_typed = first.annotation in (*kinds, *(kind.__name__ for kind in kinds))
        wants_instance = is_typed or first.name in ("instance", *MODELS)
        return given if wants_instance and _takes(given, 1) else None
    solve = getattr(given, "solve", given)
    return solve if callable(solve) and _takes(solve, 1) else None


def solve_with(given: Any, instance: Any) -> Any:
    """The plan that it returns. Its own account of the cost or of a bound plays no part."""
    solve = solver_of(given)
    assert solve is not None
    answer = solve(instance)
    plan = answer.plan if isinstance(answer, oracle.Solution) else answer
    model, rule = model_of(instance), caching_of(given)
    if not isinstance(plan, model.plan):
        raise InputError(
            f"a function of one argument must return a mec_gym.{model.plan.__name__}, "
            f"not {type(plan).__name__}"
        )
    return plan if rule == "agent" else model.apply_caching(instance, plan, rule)


def caching_of(given: Any) -> str:
    """The caching rule that an agent or an offline algorithm names; `agent` if it names none."""
    owner = getattr(given, "__self__", given)
    is_per_user = getattr(owner, "per_user", False)
    rule = EachUser(owner).caching if is_per_user else getattr(owner, "caching", "agent")
    if solver_of(given) and not isinstance(rule, str):  # It may be a method of the algorithm.
        return "agent"
    return one_of("caching", rule, CACHING)


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True
