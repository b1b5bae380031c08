"""From records to means, paired gaps and bootstrap intervals."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mec_bench.runs.episodes import SCORES, Record
from mec_bench.runs.schemes import BUILT_IN, OFFLINE_OPTIMUM, ONLINE_OPTIMUM
from mec_gym.base.arrays import Floats

RESAMPLES = 2_000
CLEAR_LEAD, SURE = 0.01, 0.99  # a lead on the online optimum that luck does not explain


def resampled_means(values: Floats) -> Floats:
    """Bootstrap means of the last axis. Equal lengths get equal draws, which pairs them."""
    rng, count = np.random.default_rng(0), values.shape[-1]
    step = max(1, 2_000_000 // count)
    parts = [
        values[..., rng.integers(count, size=(min(step, RESAMPLES - done), count))].mean(axis=-1)
        for done in range(0, RESAMPLES, step)
    ]
    return np.concatenate(parts, axis=-1)


def interval(resampled: Floats) -> list[float] | None:
    """The central 95%; None if it is not finite."""
    is_finite = np.isfinite(resampled).all()
    return np.percentile(resampled, [2.5, 97.5]).tolist() if is_finite else None


def summarise(settings: Mapping[str, Any], records: Sequence[Record]) -> dict[str, Any]:
    """Everything that the tables show, as JSON data."""
    grouped: dict[str, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in sorted(records, key=lambda record: record.seed):
        grouped[record.scenario][record.agent].append(record)
    scenarios, ratios = {}, {}
    with np.errstate(all="ignore"):  # an optimum of zero has no relative gap
        for name, setting in settings["scenarios"].items():
            scenario = _Scenario(setting, grouped[name])
            scenarios[name], ratios[name] = scenario.summary(), scenario.ratios
        aggregate = _aggregate(scenarios, ratios)
    return {
        "scenarios": scenarios,
        "aggregate": aggregate,
        "training_seeds": _training_seeds(settings["scenarios"], scenarios),
    }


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
            "sees_future": self._setting["agents"][name]["sees_future"],
            "lookahead": self._lookahead(name),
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
        reads = agent.get("lookahead", BUILT_IN[name].lookahead if name in BUILT_IN else None)
        return None if agent["sees_future"] else shown if reads is None else min(reads, shown)

    def _means(self, name: str) -> dict[str, Any]:
        return {
            **{field: float(self._per_instance(name, field).mean()) for field in SCORES},
            "tec_interval": self._spread(self._draws[name]),
            "decision_s": float(np.median(self._per_instance(name, "decision_s"))),
        }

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
            "beats_online_optimum": _is_surely_positive(lead),
        }

    def _per_instance(self, name: str, field: str) -> Floats:
        """Repeats of one given instance are one observation, not several."""
        values = [getattr(record, field) for record in self._played[name]]
        return np.bincount(self._instance, values) / np.bincount(self._instance)

    def _spread(self, resampled: Floats) -> list[float] | None:
        return interval(resampled) if self._instance.max() > 0 else None


def _is_surely_positive(values: Floats) -> bool:
    """By a one-sided t-test, which unlike the bootstrap allows for having few values."""
    if len(values) < 2 or values.mean() <= 0:
        return False
    from scipy.special import stdtrit

    error = values.std(ddof=1) / math.sqrt(len(values))
    return bool(values.mean() > stdtrit(len(values) - 1, SURE) * error)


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
        row["sees_future"] = present[0]["sees_future"]
        if len(present) < len(cells) or any(cell["gap_at_most"] is None for cell in present):
            continue
        for field in ("gap", "gap_at_most"):
            row[field] = float(np.expm1(np.mean([np.log1p(cell[field]) for cell in present])))
        if any(cell["gap_interval"] for cell in present):
            logs = [np.log(each[agent]) for each in ratios.values()]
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
            if "recipe" in agent:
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
