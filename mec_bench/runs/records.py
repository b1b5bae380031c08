"""What is stored of one scheme on one episode."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from baselines.schemes import RESERVED

ONLINE_BOUND = "(online bound)"  # what its records have as their agent; it is no scheme
SCORES = ("tec", "delay_s", "energy_j", "offload_share", "hit_rate")
_OPTIONAL = ("tasks", "repairs", "tec_by_cause", "regret", "fairness", "cache_changes", "scores")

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
    # The scores that a model adds. Two have fields since version 3, and `scores` has any others.
    fairness: float | None = None
    cache_changes: int | None = None
    scores: dict[str, float] | None = None

    def __post_init__(self) -> None:
        scores = [self.decision_s, *(getattr(self, name) for name in SCORES)]
        scores = [self.lower_bound] if self.agent == ONLINE_BOUND else scores
        if self.error is None and not all(s is not None and math.isfinite(s) for s in scores):
            raise ValueError("a record needs its scores, or an error")
        for name in _OPTIONAL:
            if getattr(self, name) is None:
                vars(self).pop(name, None)

    def score(self, name: str) -> Any:
        """A field, or one of its `scores`; None if it has neither."""
        return getattr(self, name, (self.scores or {}).get(name))

    @property
    def key(self) -> Key:
        """Which episode this is."""
        return self.scenario, self.agent, self.seed


def is_own(name: str, entry: Mapping[str, Any]) -> bool:
    """Whether an agent of run.json is the user's. Version 1 tells only by its name."""
    return bool(entry.get("own", name not in RESERVED))
