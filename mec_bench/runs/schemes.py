"""Everything that can be scored: the built-in schemes by name."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import baselines
import oracle
from baselines import batched
from baselines.neural.trained import shipped_agent
from mec_gym import InputError, Scenario
from mec_gym.network.scenarios.lookup import ALL_SCENARIOS
from mec_gym.scenarios.problem import Problem

OFFLINE_OPTIMUM, ONLINE_OPTIMUM = "optimal", "online-optimal"
ONLINE_BOUND = "(online bound)"  # what its records have as their agent; it is no scheme


@dataclass(frozen=True)
class Scheme:
    """A way to make a plan, in a form that can be sent to another process.

    Attributes:
        identity: JSON data that changes when its behaviour may have.
        plan: For a scheme that sees the future: `(instance, time_limit)` to its answer.
        agent: For an online one: the scenario, if there is one, to a fresh agent.
        batch: The same agent for many episodes at once, if it has such a form.
        shortcut: From the scenario and an instance to the agent's plan, without an environment;
            or to None where it has no such way.
        load: If it runs the user's code, a function that gives their object.
        lookahead: The most later tasks that an online one reads; None if it may read all.
        is_own: Whether the user named it, which they may also do to a built-in one.
        per_scenario: Whether it stands for another agent in each scenario.
    """

    identity: Mapping[str, Any] = field(default_factory=dict)
    plan: Callable[[Any, float | None], Any] | None = None
    agent: Callable[[Scenario | None], Any] | None = None
    batch: batched.BatchPolicy | None = None
    shortcut: Callable[[Scenario | None, Any], Any] | None = None
    load: Callable[[], Any] | None = None
    lookahead: int | None = 0
    is_own: bool = False
    per_scenario: bool = False

    def describe(self) -> dict[str, Any]:
        """Its entry in run.json."""
        kind = {"sees_future": self.plan is not None, "own": self.is_own}
        return {**kind, "lookahead": self.lookahead, **self.identity}


def _solver(method: str) -> Scheme:
    return Scheme(plan=lambda instance, limit: oracle.solve(instance, method, time_limit=limit))


def _online_optimum(scenario: Scenario | None) -> oracle.OnlineOptimum:
    if scenario is None:
        raise InputError("no online optimum here, as a given instance has no known distribution")
    return oracle.OnlineOptimum(scenario)


@functools.cache
def _shipped_agent() -> baselines.TrainedAgent:
    return baselines.load_agent()


@functools.lru_cache(maxsize=64)
def _trained_for(scenario: Scenario | None) -> baselines.TrainedAgent:
    """The packaged agent of the suite's scenario that differs from this one in length at most."""
    for name, known in ALL_SCENARIOS.items():
        length = "num_rounds" if known.is_network else "num_tasks"
        if type(scenario) is type(known) and known == scenario.replace(**{length: known.num_tasks}):  # type: ignore[union-attr]
            return shipped_agent(name)
    raise baselines.NotApplicable(
        "agents are packaged only for the suite's scenarios; to try one here, give "
        "baselines.load_agent(SCENARIO), which a file of yours may name"
    )


BUILT_IN: Mapping[str, Scheme] = {
    OFFLINE_OPTIMUM: _solver("auto"),
    "altmin": _solver("altmin"),
    "cache-oblivious": Scheme(
        plan=lambda instance, limit: baselines.cache_oblivious(instance, time_limit=limit)
    ),
    "popular-cache": Scheme(plan=lambda instance, _: baselines.popular_cache(instance)),
    ONLINE_OPTIMUM: Scheme(
        agent=_online_optimum,
        shortcut=lambda scenario, instance: _online_optimum(scenario)._play(instance),
    ),
    "planner": Scheme(agent=baselines.Planner, lookahead=None),
    "ppo": Scheme(
        agent=lambda _: _shipped_agent(),
        batch=lambda observations, masks, _: _shipped_agent().act_batch(observations, masks),
    ),
    "trained": Scheme(agent=_trained_for, lookahead=None),
    "adaptive": Scheme(agent=lambda _: baselines.Adaptive()),
    "informed": Scheme(agent=baselines.Informed, lookahead=None),
    "learning": Scheme(agent=lambda _: baselines.Learning(), lookahead=None),
    "threshold": Scheme(agent=lambda _: baselines.Threshold()),
    "greedy": Scheme(agent=lambda _: baselines.greedy),
    "local": Scheme(agent=lambda _: baselines.local, batch=batched.local),
    "random": Scheme(agent=lambda _: baselines.Random(), batch=batched.random),
    "lru": Scheme(agent=lambda _: baselines.lru, batch=batched.lru),
    "lfu": Scheme(agent=lambda _: baselines.LFU()),
    "greedy-dual": Scheme(agent=lambda _: baselines.GreedyDual()),
}

FOR_NETWORKS: Mapping[str, Scheme] = {
    **{name: BUILT_IN[name] for name in (OFFLINE_OPTIMUM, "cache-oblivious", "popular-cache")},
    "foresight": Scheme(agent=baselines.Foresight),
    "trained": BUILT_IN["trained"],
    "best-response": Scheme(agent=lambda _: baselines.BestResponse()),
    "most-popular": Scheme(agent=lambda _: baselines.MostPopular()),
    "local": Scheme(agent=lambda _: baselines.AllLocal()),
    "random": Scheme(agent=lambda _: baselines.RandomPlaces()),
    "lru": Scheme(agent=lambda _: baselines.Nearest("lru")),
    "lfu": Scheme(agent=lambda _: baselines.Nearest("lfu")),
}


def _not_applicable(why: str) -> Scheme:
    def refuse(_: Scenario | None) -> None:
        raise baselines.NotApplicable(why)

    return Scheme(agent=refuse)


_SINGLE_ONLY = _not_applicable("that scheme is for a single user, and this is a network")
_NETWORKS_ONLY = _not_applicable("that scheme is for networks; num_users=1 makes this problem one")


def built_in(problem: Problem) -> Mapping[str, Scheme]:
    """Every built-in name in the form for the problem's model, or as not applicable there."""
    if problem.is_network:
        return {**dict.fromkeys(BUILT_IN, _SINGLE_ONLY), **FOR_NETWORKS}
    return {**dict.fromkeys(FOR_NETWORKS, _NETWORKS_ONLY), **BUILT_IN}


# The first release's schemes. A user's agent may have a later one's name, and takes its place.
RESERVED = (
    *(OFFLINE_OPTIMUM, "altmin", "cache-oblivious", "popular-cache", ONLINE_OPTIMUM, "planner"),
    *("ppo", "adaptive", "greedy", "local", "random", "lru", "lfu", "greedy-dual"),
)


def is_own(name: str, entry: Mapping[str, Any]) -> bool:
    """Whether an agent of run.json is the user's. Version 1 tells only by its name."""
    return bool(entry.get("own", name not in RESERVED))


def why_not(scheme: Scheme, problem: Problem) -> str | None:
    """Why a built-in agent cannot be made for the problem; None if it can."""
    try:
        if scheme.agent and not scheme.load:
            scheme.agent(problem.scenario)
    except InputError as reason:
        return str(reason)
    return None


def default_names(problem: Problem, brief: bool) -> list[str]:
    """The built-in schemes that make sense for the problem; `brief` is `compare`'s choice."""
    if problem.is_network:
        return [name for name, scheme in FOR_NETWORKS.items() if not why_not(scheme, problem)]
    omitted = set() if problem.lookahead else {"planner"}
    omitted |= {name for name in ("informed", "trained") if why_not(BUILT_IN[name], problem)}
    if brief:
        omitted |= {"greedy", "lfu", "greedy-dual", "threshold"}
        omitted |= {"adaptive", "informed", "learning", "trained"} if _is_small(problem) else set()
    return [name for name in BUILT_IN if name not in omitted]


def _is_small(problem: Problem) -> bool:
    """Whether the online optimum is quick, and leaves other strong policies little to show."""
    if why_not(BUILT_IN[ONLINE_OPTIMUM], problem):
        return False
    return not oracle.OnlineOptimum(problem.scenario)._is_compact
