"""Released module paths that have moved. Imports, pickles and saved `EnvSpec`s still name them."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _into(old: str, new: str, names: str) -> dict[str, list[str]]:
    """The modules of one package that are now in another. `a>b` says that `a` is now called `b`."""
    pairs = (name.split(">") for name in names.split())
    return {f"{old}.{pair[0]}": [f"{new}.{pair[-1]}"] for pair in pairs}


def _within(package: str, names: str) -> dict[str, list[str]]:
    return _into(package, package, names)


# From each old path to its module, or to the modules that it was split into. That may be an old
# path too.
MOVED = {
    **_into("mec_gym", "mec_gym.base", "checks encodings files streams text"),
    "mec_gym.arrays": ["mec_gym.base.arrays", "mec_gym.base.compiling"],
    **_into("mec_gym", "mec_gym.model", "costs evaluation physics plan plan_file system"),
    **_into("mec_gym", "mec_gym.model", "instance instance_file instance_schema"),
    **_into("mec_gym", "mec_gym.drawing", "rendering timeline"),
    **_into("mec_gym", "mec_gym.scenarios", "channels generation problem workloads"),
    **_into("mec_gym", "mec_gym.scenarios", "scenario scenario_file"),
    **_into("mec_gym", "mec_gym.envs", "dynamics engine env observation replay shaping vector"),
    "mec_gym.plotting": ["mec_gym.drawing.palette", "mec_gym.drawing.style"],
    "mec_gym.suite": ["mec_gym.scenarios.suite", "mec_gym.scenarios.lookup"],
    **_into("mec_gym.traces", "mec_gym.tables", "dates decoding header matrices numerals workbook"),
    "mec_gym.traces.tables": ["mec_gym.tables.reading"],
    "mec_gym.traces.episodes": ["mec_gym.base.models", "mec_gym.model.episodes"],
    **_into("mec_gym.network.envs", "mec_gym.envs", "caching parallel"),
    "mec_gym.network.either": ["mec_gym.model.instance_file", "mec_gym.functions"],
    "mec_gym.network.scenarios.lookup": ["mec_gym.scenarios.lookup"],
    **_into("oracle", "oracle.bounded", "beam prices"),
    **_within("oracle.bounded", "prices>dual flat_rent>constant_multiplier long_trace>windows"),
    **_into("oracle.bounded", "oracle.bounded.windows", "seams>boundaries window>subproblem"),
    **_into("oracle.bounded.prices", "oracle.bounded.dual", "bundle_paths bundles paths"),
    "oracle.bounded.prices.climbing": ["oracle.bounded.dual.subgradient"],
    **_within("oracle.bounded.beam", "appraisal>savings types>states"),
    **_into("oracle", "oracle.online", "choices induction"),
    **_into("oracle.online", "oracle.online.optimum", "decisions induction regret repeats>compact"),
    **_into("oracle.online", "oracle.online.optimum", "choices>cache_space curves>cost_curves"),
    **_into("oracle.online", "oracle.online.optimum", "guide>approximate pools>pooled_states"),
    **_into("oracle.online", "oracle.online.bounds", "ignorance window"),
    **_within("oracle.online", "bound>bounds penalty>bounds.information_relaxation"),
    **_into("oracle.online", "oracle.online.distributions", "demand>programs fading"),
    "oracle.online.sampling": ["oracle.online.distributions.tasks"],
    **_within("oracle.network", "changes>moves effort>budget partial>subproblems"),
    **_within("oracle.network", "states>state_space bounded.rents>bounded.capacity"),
    "oracle.network.menus": ["oracle.network.routes", "mec_gym.network.model.costs"],
    **_within("oracle.network.search", "draft>working_plan freedom>neighborhood"),
    **_within("oracle.network.bounded.copies", "cpus>tangents market>updates soft>lanes"),
    **_within("oracle.network.bounded.copies", "steps>backward types>arrays"),
    **_into("baselines", "baselines.single", "adaptive batched forecast forecast.chain heuristics"),
    **_into("baselines", "baselines.single", "informed learning planner threshold"),
    **_into("baselines.forecast", "baselines.single.forecast", "sums>chain values>benefits"),
    **_into("baselines", "baselines.single", "history>learning.estimators"),
    **_into("baselines", "baselines.single.planning", "horizon>window worths>benefits"),
    "baselines.network.offline": ["oracle.network.subproblems"],
    "baselines.rankings": ["oracle.online.distributions.rankings"],
    **_into("baselines", "baselines.neural", "network_validation trained validation"),
    **_into("baselines", "baselines.neural", "policy_network>shared_policy lesson>settings"),
    **_into("baselines", "baselines.neural", "embedded_network>embedded_policy"),
    **_within("baselines", "user_network>neural.user_policy offline>schemes"),
    **_into("baselines", "baselines.adapters", "each_user models>stable_baselines"),
    **_within("baselines.adapters", "each_user>team"),
    **_within("baselines", "model_spaces>adapters.spaces network.rounds>network.game"),
    **_within("baselines.network", "demand>foresight.forecast experience>foresight.history"),
    **_within("baselines.network", "joint_choice>foresight.local_search"),
    **_within("baselines.network", "prospects>foresight.expectations stock>foresight.cache_values"),
    **_into("mec_bench", "mec_bench.runs", "episodes schemes store user_agents workers"),
    "mec_bench.experiment": ["mec_bench.runs.experiment", "mec_bench.runs.planning"],
    **_into("mec_bench", "mec_bench.reports", "summary_tables tables report>page"),
    "mec_bench.statistics": ["mec_bench.reports.estimates", "mec_bench.reports.statistics"],
    **_into("mec_bench.runs", "mec_bench.runs.resuming", "growth identity reuse>checks"),
    "mec_bench.runs.schemes": ["baselines.schemes", "mec_bench.runs.records"],
    "mec_bench.runs.chance": ["mec_bench.runs.seeding"],
}

# For an old path, the classes that pickles name and that now have another name.
RENAMED: dict[str, dict[str, str]] = {
    "oracle.online.choices": {"Choices": "CacheSpace"},
    "oracle.online.curves": {"Curves": "CostCurves"},
    "oracle.online.demand": {"Demand": "ProgramChain"},
    "oracle.online.fading": {"Levels": "FadingLevels"},
    "oracle.online.guide": {"Outlook": "TaskProcess"},
    "oracle.online.penalty": {"Effort": "PenaltySize"},
    "oracle.online.repeats": {"RepeatTable": "CompactTable"},
    "oracle.online.window": {"Window": "SampledWindow"},
    "baselines.forecast.chain": {"Chain": "FittedChain"},
    "baselines.history": {"DemandHistory": "ProgramEstimator", "CostHistory": "CostEstimator"},
    "baselines.informed": {"_ByTable": "_TabularValues", "_BySum": "_AdditiveValues"},
    "baselines.worths": {"Worths": "ProgramBenefits", "Tasks": "ObservedTasks"},
    "baselines.network.demand": {"Demand": "RequestForecast"},
    "baselines.network.experience": {"Experience": "UserHistory"},
}


def submodules_of(package: str) -> Callable[[str], Any]:
    """A package's `__getattr__`, so that `mec_gym.physics` needs no import of its own."""

    def find(name: str) -> ModuleType:
        if f"{package}.{name}" not in MOVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return find


class _Importer:
    """Answers an old path with the new module itself, or with the names of all its parts."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        parts = [importlib.import_module(path) for path in MOVED[module.__name__]]
        renamed = RENAMED.get(module.__name__, {})
        if len(parts) == 1:
            sys.modules[module.__name__] = module = parts[0]
        else:
            for part in parts:
                vars(module).update(item for item in vars(part).items() if item[0][:2] != "__")
        vars(module).update({old: getattr(module, new) for old, new in renamed.items()})


# It comes first, or Python would load a second copy of each module of a package that has moved.
sys.meta_path.insert(0, _Importer())
