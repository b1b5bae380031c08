"""Scoring schemes on one instance. This is all that a worker process runs."""

import contextlib
import random
import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import oracle
from baselines.agent import run_episode
from mec_bench.schemes import Scheme
from mec_gym import Instance, Scenario, evaluate, generate
from mec_gym.streams import Stream, generator
from mec_gym.timeline import timeline

TIMELINE_TASKS = 120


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
    lower_bound: float | None = None  # from a solver
    invalid_actions: int = 0
    decision_s: float | None = None  # time inside the scheme, per task
    error: str | None = None
    timeline: dict[str, Any] | None = None  # for each scenario's first episode


@dataclass(frozen=True)
class Job:
    """Some schemes on the instance that a seed names."""

    scenario: str
    source: Scenario | Instance
    lookahead: int
    seed: int
    schemes: Mapping[str, Scheme]
    time_limit: float | None
    with_timeline: bool


def run_job(job: Job) -> list[Record]:
    """Score each scheme. One that raises is recorded as failed, and the others go on."""
    instance = generate(job.source, job.seed) if isinstance(job.source, Scenario) else job.source
    _ = instance.costs  # bad input is the run's error, not every scheme's
    fingerprint, records = instance.fingerprint(), []
    for name, scheme in job.schemes.items():
        try:
            with _contained(job.seed) if scheme.is_users else contextlib.nullcontext():
                scores = _score(scheme, instance, job)
        except (Exception, SystemExit) as error:
            scores = {"error": f"{type(error).__name__}: {error}"[:500]}
        records.append(Record(job.scenario, name, job.seed, fingerprint, **scores))
    return records


def _score(scheme: Scheme, instance: Instance, job: Job) -> dict[str, Any]:
    scores: dict[str, Any] = {}
    if scheme.agent is not None:
        agent = scheme.agent(job.source if isinstance(job.source, Scenario) else None)
        plan, scores["invalid_actions"], seconds = run_episode(
            agent, instance, job.lookahead, job.seed
        )
    else:
        assert scheme.plan is not None
        started = time.perf_counter()
        answer = scheme.plan(instance, job.time_limit)
        seconds = time.perf_counter() - started
        plan = answer.plan if isinstance(answer, oracle.Solution) else answer
        scores["lower_bound"] = getattr(answer, "lower_bound", None)
    cost = evaluate(instance, plan)
    for name in ("tec", "delay_s", "energy_j", "offload_share", "hit_rate"):
        scores[name] = getattr(cost, name)
    if job.with_timeline:
        scores["timeline"] = timeline(instance, plan, 0, TIMELINE_TASKS)
    return scores | {"decision_s": seconds / instance.num_tasks}


@contextlib.contextmanager
def _contained(seed: int) -> Iterator[None]:
    """Keep a user's prints off standard output, and make their global random draws repeatable."""
    saved = random.getstate(), np.random.get_state()  # noqa: NPY002
    start = int(generator(seed, Stream.AGENT).spawn(1)[0].integers(2**32))
    random.seed(start)
    np.random.seed(start)  # noqa: NPY002
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        random.setstate(saved[0])
        np.random.set_state(saved[1])  # noqa: NPY002
