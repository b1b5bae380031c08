"""Scoring schemes on a few instances. This is all that a worker process runs."""

import contextlib
import math
import random
import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import oracle
from baselines.agent import Episode, run_episode
from baselines.batched import run_side_by_side
from mec_bench.runs.schemes import Scheme
from mec_gym import Instance, Scenario, evaluate, generate
from mec_gym.base.streams import Stream, generator
from mec_gym.drawing.timeline import timeline

TIMELINE_TASKS = 120
SCORES = ("tec", "delay_s", "energy_j", "offload_share", "hit_rate")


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

    def __post_init__(self) -> None:
        scores = [self.decision_s, *(getattr(self, name) for name in SCORES)]
        if self.error is None and not all(s is not None and math.isfinite(s) for s in scores):
            raise ValueError("a record needs its scores, or an error")


@dataclass(frozen=True)
class Job:
    """Some schemes on the instances that some seeds name."""

    scenario: str
    source: Scenario | Instance
    lookahead: int
    seeds: range
    schemes: Mapping[str, Scheme]
    time_limit: float | None
    with_timeline: bool


def run_job(job: Job) -> list[Record]:
    """Score each scheme. One that raises is recorded as failed, and the others go on."""
    scenario = job.source if isinstance(job.source, Scenario) else None
    instances = [
        generate(job.source, seed) if isinstance(job.source, Scenario) else job.source
        for seed in job.seeds
    ]
    played = {}
    for name, scheme in job.schemes.items():
        if scheme.batch and scenario and len(job.seeds) > 1:
            played[name] = run_side_by_side(scheme.batch, scenario, instances, job.seeds)
    records = []
    for index, (instance, seed) in enumerate(zip(instances, job.seeds, strict=True)):
        _ = instance.costs  # bad input is the run's error, not every scheme's
        fingerprint = instance.fingerprint()
        for name, scheme in job.schemes.items():
            try:
                episode, bound = (
                    (played[name][index], None)
                    if name in played
                    else _play(scheme, instance, seed, job)
                )
                scores = _score(instance, episode, job.with_timeline)
                scores["lower_bound"] = bound
            except (Exception, SystemExit) as error:
                scores = {"error": f"{type(error).__name__}: {error}"[:500]}
            records.append(Record(job.scenario, name, seed, fingerprint, **scores))
    return records


def _play(scheme: Scheme, instance: Instance, seed: int, job: Job) -> tuple[Episode, float | None]:
    """What the scheme did, and the lower bound if it proves one."""
    if scheme.agent is not None:
        with _contained(seed) if scheme.is_users else contextlib.nullcontext():
            agent = scheme.agent(job.source if isinstance(job.source, Scenario) else None)
            return run_episode(agent, instance, job.lookahead, seed), None
    assert scheme.plan is not None
    started = time.perf_counter()
    answer = scheme.plan(instance, job.time_limit)
    seconds = time.perf_counter() - started
    if isinstance(answer, oracle.Solution):
        return Episode(answer.plan, 0, seconds), answer.lower_bound
    return Episode(answer, 0, seconds), None


def _score(instance: Instance, episode: Episode, with_timeline: bool) -> dict[str, Any]:
    cost = evaluate(instance, episode.plan)
    return {name: getattr(cost, name) for name in SCORES} | {
        "invalid_actions": episode.invalid_actions,
        "decision_s": episode.thinking_s / instance.num_tasks,
        "timeline": timeline(instance, episode.plan, 0, TIMELINE_TASKS) if with_timeline else None,
    }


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
