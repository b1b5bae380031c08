"""Released module paths that have moved. Imports, pickles and saved `EnvSpec`s still name them."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _into(old: str, new: str, names: str) -> dict[str, list[str]]:
    return {f"{old}.{name}": [f"{new}.{name}"] for name in names.split()}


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
    **_into("oracle", "oracle.bounded", "beam prices"),
    "oracle.choices": ["oracle.online.choices"],
    "oracle.induction": ["oracle.online.induction"],
    **_into("oracle.online", "oracle.online.optimum", "decisions induction regret"),
    "oracle.online.choices": ["oracle.online.optimum.cache_space"],
    "oracle.online.curves": ["oracle.online.optimum.cost_curves"],
    "oracle.online.guide": ["oracle.online.optimum.approximate"],
    "oracle.online.pools": ["oracle.online.optimum.pooled_states"],
    "oracle.online.repeats": ["oracle.online.optimum.compact"],
    **_into("oracle.online", "oracle.online.bounds", "ignorance window"),
    "oracle.online.bound": ["oracle.online.bounds"],
    "oracle.online.penalty": ["oracle.online.bounds.information_relaxation"],
    "oracle.online.demand": ["oracle.online.distributions.programs"],
    "oracle.online.fading": ["oracle.online.distributions.fading"],
    "oracle.online.sampling": ["oracle.online.distributions.tasks"],
    **_into("mec_bench", "mec_bench.runs", "episodes schemes store user_agents workers"),
    "mec_bench.experiment": ["mec_bench.runs.experiment", "mec_bench.runs.planning"],
    **_into("mec_bench", "mec_bench.reports", "summary_tables tables"),
    "mec_bench.statistics": ["mec_bench.reports.estimates", "mec_bench.reports.statistics"],
    "mec_bench.report": ["mec_bench.reports.page"],
    **_into("baselines", "baselines.single", "adaptive batched forecast forecast.chain heuristics"),
    **_into("baselines", "baselines.single", "informed learning planner threshold"),
    "baselines.forecast.sums": ["baselines.single.forecast.chain"],
    "baselines.forecast.values": ["baselines.single.forecast.benefits"],
    "baselines.history": ["baselines.single.learning.estimators"],
    "baselines.horizon": ["baselines.single.planning.window"],
    "baselines.rankings": ["baselines.single.informed.rankings"],
    "baselines.worths": ["baselines.single.planning.benefits"],
    **_into("baselines", "baselines.neural", "network_validation trained validation"),
    "baselines.policy_network": ["baselines.neural.shared_policy"],
    "baselines.embedded_network": ["baselines.neural.embedded_policy"],
    "baselines.user_network": ["baselines.neural.user_policy"],
    "baselines.offline": ["baselines.schemes"],
    "baselines.lesson": ["baselines.neural.settings"],
    "baselines.each_user": ["baselines.adapters.each_user"],
    "baselines.models": ["baselines.adapters.stable_baselines"],
    "baselines.model_spaces": ["baselines.adapters.spaces"],
    **_into("mec_bench.runs", "mec_bench.runs.resuming", "growth identity"),
    "mec_bench.runs.reuse": ["mec_bench.runs.resuming.checks"],
    "mec_bench.runs.schemes": ["baselines.schemes", "mec_bench.runs.records"],
    "mec_gym.network.either": ["mec_gym.model.instance_file", "mec_gym.functions"],
    "mec_gym.network.scenarios.lookup": ["mec_gym.scenarios.lookup"],
    "mec_gym.traces.episodes": ["mec_gym.base.models", "mec_gym.model.episodes"],
    "mec_bench.runs.chance": ["mec_bench.runs.seeding"],
    "oracle.bounded.prices": ["oracle.bounded.dual"],
    **_into("oracle.bounded.prices", "oracle.bounded.dual", "bundle_paths bundles paths"),
    "oracle.bounded.prices.climbing": ["oracle.bounded.dual.subgradient"],
    "oracle.bounded.flat_rent": ["oracle.bounded.constant_multiplier"],
    "oracle.bounded.long_trace": ["oracle.bounded.windows"],
    "oracle.bounded.seams": ["oracle.bounded.windows.boundaries"],
    "oracle.bounded.window": ["oracle.bounded.windows.subproblem"],
    "oracle.bounded.beam.appraisal": ["oracle.bounded.beam.savings"],
    "oracle.bounded.beam.types": ["oracle.bounded.beam.states"],
    "oracle.network.changes": ["oracle.network.moves"],
    "oracle.network.effort": ["oracle.network.budget"],
    "oracle.network.menus": ["oracle.network.routes", "mec_gym.network.model.costs"],
    "oracle.network.partial": ["oracle.network.subproblems"],
    "oracle.network.states": ["oracle.network.state_space"],
    "oracle.network.search.draft": ["oracle.network.search.working_plan"],
    "oracle.network.search.freedom": ["oracle.network.search.neighborhood"],
    "oracle.network.bounded.rents": ["oracle.network.bounded.capacity"],
    "oracle.network.bounded.copies.cpus": ["oracle.network.bounded.copies.tangents"],
    "oracle.network.bounded.copies.market": ["oracle.network.bounded.copies.updates"],
    "oracle.network.bounded.copies.soft": ["oracle.network.bounded.copies.lanes"],
    "oracle.network.bounded.copies.steps": ["oracle.network.bounded.copies.backward"],
    "oracle.network.bounded.copies.types": ["oracle.network.bounded.copies.arrays"],
    "baselines.network.demand": ["baselines.network.foresight.forecast"],
    "baselines.network.experience": ["baselines.network.foresight.history"],
    "baselines.network.joint_choice": ["baselines.network.foresight.local_search"],
    "baselines.network.prospects": ["baselines.network.foresight.expectations"],
    "baselines.network.rounds": ["baselines.network.game"],
    "baselines.network.stock": ["baselines.network.foresight.cache_values"],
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
    "baselines.network.demand": {"Demand": "ProgramForecast"},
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
