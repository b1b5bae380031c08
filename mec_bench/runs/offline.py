"""Users' algorithms that see the whole instance."""

import inspect
from collections.abc import Callable
from typing import Any

import oracle
from baselines.adapters.each_user import EachUser
from mec_gym import InputError, Instance, MecNetworkEnv, Network, NetworkPlan, Plan, evaluate
from mec_gym.base.checks import one_of
from mec_gym.network.envs.caching import CACHING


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
    rule = caching_of(given)
    return plan if rule == "agent" else _under_rule(instance, plan, rule)


def caching_of(given: Any) -> str:
    """The caching rule that an agent or an offline algorithm names; `agent` if it names none."""
    owner = getattr(given, "__self__", given)
    is_per_user = getattr(owner, "per_user", False)
    rule = EachUser(owner).caching if is_per_user else getattr(owner, "caching", "agent")
    if solver_of(given) and not isinstance(rule, str):  # It may be a method of the algorithm.
        return "agent"
    return one_of("caching", rule, CACHING)


def _under_rule(instance: Instance | Network, plan: Any, rule: str) -> Plan | NetworkPlan:
    """The plan's places, with the caches that the rule gives. One user is a network of one."""
    is_network = isinstance(instance, Network)
    bare = NetworkPlan(plan.place) if is_network else Plan(plan.offload)
    evaluate(instance, bare)  # type: ignore[call-overload]  # It names a place that is infeasible.
    env = MecNetworkEnv(instance=instance, caching=rule)
    env.reset(seed=0)
    for places in plan.place * instance.active if is_network else plan.offload[:, None]:  # type: ignore[union-attr]
        env.step(places)
    return env.plan if is_network else Plan(plan.offload, env.plan.held[:, 0])


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True
