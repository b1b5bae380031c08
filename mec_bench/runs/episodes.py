"""Scoring schemes on a few instances. This is all that a worker process runs."""

import contextlib
import math
import re
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import oracle
from baselines.agent import Episode, run_episode
from baselines.single.batched import run_side_by_side
from mec_bench.runs.schemes import ONLINE_BOUND, Scheme
from mec_bench.runs.seeding import seeded
from mec_gym import Instance, Network, NetworkEvaluation, Scenario, evaluate, generate
from mec_gym.drawing.timeline import timeline
from mec_gym.network.drawing.timeline import network_timeline

TIMELINE_TASKS, TIMELINE_ROUNDS = 120, 50
SCORES = ("tec", "delay_s", "energy_j", "offload_share", "hit_rate")
NETWORK_SCORES = ("fairness", "cache_changes")
_AGENT_HINTS = {  # by what an online agent's error says
    r"ndarray' object has no attribute '(num_\w+|costs|program|sizes)'|needs an Instance": (
        "an offline function with options must call its first argument instance"
    ),
    r"action [^[]* is outside the action space MultiDiscrete": (
        "a policy of one user needs per_user = True"
    ),
    r"(View|Layout)' object has no attribute|observation has no block": (
        "a single user's observations are not laid out as a network's"
    ),
}

Key = tuple[str, str, int]  # scenario, agent and seed


@dataclass(frozen=True)
class Record:
    """One scheme on one episode. After a failure, `error` says why and the scores are None."""

    scenario: str
    agent: str
    seed: int
    instance: str  # its fingerprint
    tec: float | None = None
    delay_s: float | None = None
    energy_j: float | None = None
    offload_share: float | None = None
    hit_rate: float | None = None
    lower_bound: float | None = None  # from a solver, or the episode's part of the online bound
    invalid_actions: int = 0
    decision_s: float | None = None  # time inside the scheme, per task
    error: str | None = None
    timeline: dict[str, Any] | None = None  # for each scenario's first episode
    # Records of version 1 lack these, and stay as they were written.
    tasks: int | None = None
    repairs: int | None = None
    tec_by_cause: dict[str, float] | None = None
    regret: dict[str, float] | None = None  # where the online optimum exists
    # Only a network's records have these.
    fairness: float | None = None
    cache_changes: int | None = None

    def __post_init__(self) -> None:
        scores = [self.decision_s, *(getattr(self, name) for name in SCORES)]
        scores = [self.lower_bound] if self.agent == ONLINE_BOUND else scores
        if self.error is None and not all(s is not None and math.isfinite(s) for s in scores):
            raise ValueError("a record needs its scores, or an error")
        for name in ("tasks", "repairs", "tec_by_cause", "regret", *NETWORK_SCORES):
            if getattr(self, name) is None:
                vars(self).pop(name, None)

    @property
    def key(self) -> Key:
        """Which episode this is."""
        return self.scenario, self.agent, self.seed


@dataclass(frozen=True)
class Job:
    """Some schemes on the instances that some seeds name."""

    scenario: str
    source: Scenario | Instance | Network
    lookahead: int
    seeds: range
    schemes: Mapping[str, Scheme]
    time_limit: float | None
    with_timeline: bool
    with_actions: bool = False
    with_bound: bool = False
    with_regret: bool = False


def run_job(job: Job) -> list[Record]:
    """Score each scheme. One that raises is recorded as failed, and the others go on."""
    scenario = job.source if isinstance(job.source, Scenario) else None
    instances: list[Any] = [
        generate(job.source, seed) if isinstance(job.source, Scenario) else job.source
        for seed in job.seeds
    ]
    played = {}
    for name, scheme in job.schemes.items():
        if scheme.batch and scenario and len(job.seeds) > 1:
            played[name] = run_side_by_side(scheme.batch, scenario, job.seeds)
    records = []
    optimum = oracle.OnlineOptimum(scenario) if job.with_regret else None
    online_bound = oracle.OnlineBound(scenario) if job.with_bound else None
    for index, (instance, seed) in enumerate(zip(instances, job.seeds, strict=True)):
        _ = instance.costs  # bad input is the run's error, not every scheme's
        fingerprint = instance.fingerprint()
        for name, scheme in job.schemes.items():
            try:
                episode, bound = (
                    (played[name][index], None)
                    if name in played
                    else play_scheme(scheme, instance, seed, job)
                )
                scores = _score(instance, episode, job.with_timeline)
                scores["lower_bound"] = bound
                if optimum and scheme.agent:
                    _add_regret(scores, optimum.regret(instance, episode.plan))
            except (Exception, SystemExit) as error:
                scores = {"error": _explained(error, scheme)}
            records.append(Record(job.scenario, name, seed, fingerprint, **scores))
        if online_bound:
            bound = online_bound.episode(instance)
            records.append(Record(job.scenario, ONLINE_BOUND, seed, fingerprint, lower_bound=bound))
    return records


def play_scheme(
    scheme: Scheme, instance: Instance | Network, seed: int, job: Job
) -> tuple[Episode, float | None]:
    """What the scheme did, and the lower bound if it proves one.

    A user's prints stay off standard output, and their random draws are made repeatable.
    """
    if scheme.load is None:
        return _play(scheme, instance, seed, job)
    with contextlib.redirect_stdout(sys.stderr):
        agent = scheme.load()  # an import may draw or seed, so it comes first
        had_torch = "torch" in sys.modules
        with seeded(seed, agent):
            played = _play(scheme, instance, seed, job)
    drew_unseeded = not had_torch and "torch" in sys.modules
    return play_scheme(scheme, instance, seed, job) if drew_unseeded else played


def _play(
    scheme: Scheme, instance: Instance | Network, seed: int, job: Job
) -> tuple[Episode, float | None]:
    scenario = job.source if isinstance(job.source, Scenario) else None
    if scheme.shortcut is not None and not job.with_actions:
        started = time.perf_counter()
        if (plan := scheme.shortcut(scenario, instance)) is not None:
            return Episode(plan, 0, time.perf_counter() - started), None
    if scheme.agent is not None:
        agent = scheme.agent(scenario)
        return run_episode(
            agent, instance, job.lookahead, seed, keep_actions=job.with_actions
        ), None
    assert scheme.plan is not None
    started = time.perf_counter()
    answer = scheme.plan(instance, job.time_limit)
    seconds = time.perf_counter() - started
    if isinstance(answer, oracle.Solution):
        return Episode(answer.plan, 0, seconds), answer.lower_bound
    return Episode(answer, 0, seconds), None


def _explained(error: BaseException, scheme: Scheme) -> str:
    """An error that shows a function to have been taken for the wrong kind gets a hint."""
    text = f"{type(error).__name__}: {error}"[:500]
    if scheme.load and scheme.plan and "'Instance' object is not" in text:
        return f"{text} (an online agent takes two arguments, observation and action_mask)"
    hints = (hint for pattern, hint in _AGENT_HINTS.items() if re.search(pattern, text))
    return (
        f"{text} ({hint})" if scheme.load and scheme.agent and (hint := next(hints, "")) else text
    )


def _score(instance: Any, episode: Episode, with_timeline: bool) -> dict[str, Any]:
    cost, beta = evaluate(instance, episode.plan), instance.system.beta
    scores: dict[str, Any] = {name: getattr(cost, name) for name in SCORES} | {
        "invalid_actions": episode.invalid_actions,
        "decision_s": episode.thinking_s / max(instance.num_tasks, 1),
        "timeline": _timeline(instance, episode.plan) if with_timeline else None,
        "tasks": instance.num_tasks,
        "repairs": episode.repairs,
        "tec_by_cause": {
            cause: beta * seconds + (1 - beta) * cost.energy_by_cause_j.get(cause, 0.0)
            for cause, seconds in cost.delay_by_cause_s.items()
        },
    }
    if isinstance(cost, NetworkEvaluation):
        scores["tec_by_cause"] |= {"switching": cost.switching_tec, "prefetch": cost.prefetch_tec}
        scores |= {name: getattr(cost, name) for name in NETWORK_SCORES}
    return scores


def _timeline(instance: Any, plan: Any) -> Any:
    if isinstance(instance, Network):
        return network_timeline(instance, plan, 0, TIMELINE_ROUNDS)
    return timeline(instance, plan, 0, TIMELINE_TASKS)


def _add_regret(scores: dict[str, Any], regret: Any) -> None:
    mistakes = {"offloading": regret.offloading, "caching": regret.caching}
    totals = {kind: float(each.sum()) for kind, each in mistakes.items()}
    scores["regret"] = totals | {"expected": float(regret.expected)}
    if scores["timeline"]:
        scores["timeline"]["regret"] = {k: v[:TIMELINE_TASKS].tolist() for k, v in mistakes.items()}
