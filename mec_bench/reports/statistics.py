"""From records to the summary: means, paired gaps, their intervals and rankings."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mec_bench.reports.estimates import (
    interquartile_mean,
    interval,
    is_surely_positive,
    resampled_means,
)
from mec_bench.reports.misfits import find_misfits
from mec_bench.runs.episodes import SCORES, Record
from mec_bench.runs.schemes import BUILT_IN, OFFLINE_OPTIMUM, ONLINE_OPTIMUM, RESERVED, is_own
from mec_gym.base.arrays import Floats

CLEAR_LEAD = 0.01  # on the online optimum, whose expectations are themselves sampled
TIE = 1e-9  # costs this close differ by rounding


def summarise(settings: Mapping[str, Any], records: Sequence[Record]) -> dict[str, Any]:
    """Everything that the tables show, as JSON data."""
    grouped: dict[str, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in sorted(records, key=lambda record: record.seed):
        grouped[record.scenario][record.agent].append(record)
    scenarios, ratios, misfits = {}, {}, find_misfits(settings["scenarios"], grouped)
    with np.errstate(all="ignore"):  # an optimum of zero has no relative gap
        for name, setting in settings["scenarios"].items():
            scenario = _Scenario(_without(setting, misfits[name]), grouped[name])
            scenarios[name], ratios[name] = scenario.summary(), scenario.ratios
        aggregate = _aggregate(scenarios, ratios)
        common = {name: scenarios[name] for name in _where_own_are_scored(scenarios)}
        ranking = {"scenarios": list(common), "agents": _aggregate(common, ratios)}
    return {
        "scenarios": scenarios,
        "aggregate": aggregate,
        "ranking": ranking,
        "training_seeds": _training_seeds(settings["scenarios"], scenarios),
    }


def _without(setting: Mapping[str, Any], misfits: Mapping[str, str]) -> dict[str, Any]:
    agents = {name: each for name, each in setting["agents"].items() if name not in misfits}
    return {**setting, "agents": agents, "skipped": {**setting["skipped"], **misfits}}


def _where_own_are_scored(scenarios: Mapping[str, Any]) -> list[str]:
    """The scenarios that rank every scheme of the user's; all of them if there is none such."""
    scored = {
        name: {a for a, row in each["agents"].items() if row["own"] and row["tec"] is not None}
        for name, each in scenarios.items()
    }
    own = set().union(*scored.values())
    return [name for name in scenarios if own <= scored[name]] or list(scenarios)


class _Scenario:
    """One scenario's records, as costs per instance of the agents that played every episode."""

    def __init__(self, setting: Mapping[str, Any], played: Mapping[str, list[Record]]) -> None:
        self._setting, self._played = setting, played
        episodes, distinct = setting["episodes"], setting["parameters"].get("instances")
        self._instance = np.arange(episodes) % (distinct or episodes)
        self._tec = {
            name: self._per_instance(name, "tec")
            for name in setting["agents"]
            if sum(record.error is None for record in played[name]) == episodes
        }
        self._draws = {name: resampled_means(values) for name, values in self._tec.items()}
        self._optimum: dict[str, Any] | None = None
        self.ratios: dict[str, Floats] = {}  # each agent's resampled ratio to the best plan
        if OFFLINE_OPTIMUM in self._tec:
            self._find_optimum()

    def summary(self) -> dict[str, Any]:
        setting, online = self._setting, self._tec.get(ONLINE_OPTIMUM)
        shown = [name for name in setting["agents"] if name not in setting["hidden"]]
        return {
            "episodes": setting["episodes"],
            "first_seed": setting["first_seed"],
            "optimum": self._optimum,
            "online_optimum": None if online is None else float(online.mean()),
            "agents": _ranked({name: self._row(name) for name in shown}, "tec"),
            "skipped": setting["skipped"],
        }

    def _find_optimum(self) -> None:
        """Where it is not proven, the best plan of any scheme stands in."""
        tec = self._tec
        proven = all(record.lower_bound == record.tec for record in self._played[OFFLINE_OPTIMUM])
        best = tec[OFFLINE_OPTIMUM] if proven else np.min(list(tec.values()), axis=0)
        bound = self._per_instance(OFFLINE_OPTIMUM, "lower_bound").mean()
        self._optimum = {"tec": float(best.mean()), "lower_bound": float(bound), "proven": proven}
        best_draws = resampled_means(best)
        self.ratios = {name: resampled / best_draws for name, resampled in self._draws.items()}

    def _row(self, name: str) -> dict[str, Any]:
        records = self._played[name]
        failures = [record for record in records if record.error is not None]
        row: dict[str, Any] = {
            **dict.fromkeys([*SCORES, "tec_interval", "gap", "gap_at_most", "gap_interval"]),
            **dict.fromkeys(["online_gap", "online_gap_interval", "decision_s"]),
            **dict.fromkeys(["tec_iqm", "wins", "tec_by_cause", "running_s"]),
            "sees_future": self._setting["agents"][name]["sees_future"],
            "own": is_own(name, self._setting["agents"][name]),
            "reads_ahead": self._lookahead(name),
            "beats_online_optimum": False,
            "episodes": len(records),
            "failed": len(failures),
            "error": f"seed {failures[0].seed}: {failures[0].error}" if failures else None,
            "invalid_actions": sum(record.invalid_actions for record in records),
            "repairs": sum(record.repairs or 0 for record in records),
        }
        if name in self._tec:
            row |= self._means(name) | self._offline_gaps(name)
            row |= {} if row["sees_future"] else self._online_gaps(name)
        return row

    def _lookahead(self, name: str) -> int | None:
        """How many later tasks an online agent reads. Version 1 did not record it."""
        agent, shown = self._setting["agents"][name], self._setting["parameters"]["lookahead"]
        reads = agent.get("lookahead", BUILT_IN[name].lookahead if name in RESERVED else None)
        return None if agent["sees_future"] else shown if reads is None else min(reads, shown)

    def _means(self, name: str) -> dict[str, Any]:
        tec, records = self._tec[name], self._played[name]
        rivals = [
            each for each in self._tec if each != name and each not in self._setting["hidden"]
        ]
        return {
            **{field: float(self._per_instance(name, field).mean()) for field in SCORES},
            "tec_interval": self._spread(self._draws[name]),
            "tec_iqm": interquartile_mean(tec),
            "wins": {each: float(np.mean(tec < self._tec[each] * (1 - TIE))) for each in rivals},
            "tec_by_cause": self._causes(records),
            "decision_s": float(np.median(self._per_instance(name, "decision_s"))),
            "running_s": self._running_s(records),
        }

    def _causes(self, records: list[Record]) -> dict[str, float] | None:
        parts = [record.tec_by_cause for record in records if record.tec_by_cause]
        if len(parts) < len(records):
            return None
        return {cause: float(self._mean_of([p[cause] for p in parts]).mean()) for cause in parts[0]}

    def _running_s(self, records: list[Record]) -> float | None:
        """The median episode's."""
        usual = self._setting["parameters"].get("num_tasks", math.nan)
        median = np.median([(each.decision_s or 0) * (each.tasks or usual) for each in records])
        return None if math.isnan(median) else float(median)

    def _offline_gaps(self, name: str) -> dict[str, Any]:
        if self._optimum is None:
            return {}
        mean = float(self._tec[name].mean())
        return {
            "gap": _gap(mean, self._optimum["tec"]),
            "gap_at_most": _gap(mean, self._optimum["lower_bound"]),
            "gap_interval": self._spread(self.ratios[name] - 1),
        }

    def _online_gaps(self, name: str) -> dict[str, Any]:
        if ONLINE_OPTIMUM not in self._tec:
            return {}
        mean, optimum = (float(self._tec[each].mean()) for each in (name, ONLINE_OPTIMUM))
        ratios = self._draws[name] / self._draws[ONLINE_OPTIMUM]
        lead = (1 - CLEAR_LEAD) * self._tec[ONLINE_OPTIMUM] - self._tec[name]
        return {
            "online_gap": _gap(mean, optimum),
            "online_gap_interval": self._spread(ratios - 1),
            "beats_online_optimum": is_surely_positive(lead),
        }

    def _per_instance(self, name: str, field: str) -> Floats:
        return self._mean_of([getattr(record, field) for record in self._played[name]])

    def _mean_of(self, values: list[float]) -> Floats:
        """Repeats of one given instance are one observation, not several."""
        return np.bincount(self._instance, values) / np.bincount(self._instance)

    def _spread(self, resampled: Floats) -> list[float] | None:
        return interval(resampled) if self._instance.max() > 0 else None


def _gap(cost: float, reference: float) -> float | None:
    if cost == reference:
        return 0.0
    return cost / reference - 1 if reference > 0 else None


def _ranked(rows: Mapping[str, Any], field: str) -> dict[str, Any]:
    """Those that see the future first, then by cost; failures last."""

    def order(name: str) -> tuple[bool, float]:
        cost = rows[name][field]
        return not rows[name]["sees_future"], math.inf if cost is None else cost

    return {name: rows[name] for name in sorted(rows, key=order)}


def _aggregate(
    scenarios: Mapping[str, Any], ratios: Mapping[str, Mapping[str, Floats]]
) -> dict[str, Any]:
    """The geometric mean of TEC / optimum, for agents with a score in every scenario."""
    rows = {}
    for agent in dict.fromkeys(name for each in scenarios.values() for name in each["agents"]):
        cells = [each["agents"].get(agent) for each in scenarios.values()]
        present = [cell for cell in cells if cell is not None]
        row = rows[agent] = dict.fromkeys(["gap", "gap_at_most", "gap_interval"])
        row |= {key: present[0][key] for key in ("sees_future", "own")}
        if len(present) < len(cells) or any(cell["gap_at_most"] is None for cell in present):
            continue
        for field in ("gap", "gap_at_most"):
            row[field] = float(np.expm1(np.mean([np.log1p(cell[field]) for cell in present])))
        if any(cell["gap_interval"] for cell in present):
            logs = [np.log(ratios[name][agent]) for name in scenarios]
            row["gap_interval"] = interval(np.expm1(np.mean(logs, axis=0)))
    return _ranked(rows, "gap")


def _training_seeds(
    settings: Mapping[str, Any], scenarios: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """The spread of mean TEC among saved agents that differ only in their training seed."""
    rows = []
    for scenario, setting in settings.items():
        families: dict[str, dict[Any, str]] = defaultdict(dict)
        for name, agent in setting["agents"].items():
            if "recipe" in agent and name in scenarios[scenario]["agents"]:
                families[agent["recipe"]].setdefault(str(agent["training_seed"]), name)
        for names in (list(family.values()) for family in families.values()):
            costs = [scenarios[scenario]["agents"][name]["tec"] for name in names]
            if len(names) > 1 and None not in costs:
                spread = {"mean": np.mean(costs), "deviation": np.std(costs, ddof=1)}
                spread |= {"best": min(costs), "worst": max(costs)}
                rows.append(
                    {"scenario": scenario, "agents": names}
                    | {k: float(v) for k, v in spread.items()}
                )
    return rows
