"""The register of models.

A model is one kind of problem, such as a single user or a network. It is one `Model` record. Code
that serves every model looks that record up with `model_of`, and never asks which model it has.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import gymnasium

from mec_gym.core.errors import InputError, check_keywords


class Score(NamedTuple):
    """How reports show a number that a model's evaluator gives beside the usual ones."""

    label: str
    form: str  # a format specification, such as ".3f"
    note: str  # a sentence that defines it
    sweep_file: str | None = None  # If given, a sweep draws it in a file whose name starts so.


@dataclass(frozen=True, eq=False)
class Format:
    """A model's instance file, which is a JSON object with a `format`, a `version` and a `source`.

    Attributes:
        name: What its files give as their `format`.
        shape: The type of each other entry, in the newest version. A dict stands for an object,
            `[shape]` for a list, and `(shape, default)` for an entry that may be left out.
        read: From a checked document, whose entries are attributes, to an instance.
        write: From an instance to its entries. They may name an older `version` that is enough.
        migrations: The first turns the JSON object of version 1 into that of version 2, and so on.
        tidy: It rewrites what other programs save in their own way, before the shape is checked.
    """

    name: str
    shape: Mapping[str, Any]
    read: Callable[[Any], Any]
    write: Callable[[Any], dict[str, Any]]
    migrations: Sequence[Callable[[dict[str, Any]], dict[str, Any]]] = ()
    tidy: Callable[[dict[str, Any]], dict[str, Any]] = dict

    @property
    def version(self) -> int:
        """The newest."""
        return 1 + len(self.migrations)


def _not_offered(what: str) -> Any:
    def refuse(*_: Any, **__: Any) -> Any:
        raise InputError(f"this model has no {what}")

    return refuse


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """All that the shared code needs to know of a model. Parts with a default are optional.

    An instance has `num_tasks`, `fingerprint()`, and `costs`, which refuses numbers that overflow.
    A scenario is a frozen dataclass of parameters, with `num_tasks`, `lookahead` and `replace()`.
    """

    name: str
    title: str  # It completes the sentence "That scheme is for ...".

    # The problem
    instance: type
    plan: type
    evaluate: Callable[[Any, Any], Any]  # (instance, plan) to an `Evaluation`
    # (instance, decisions, caches) to the TEC of each of many plans
    evaluate_many: Callable[[Any, Any, Any], Any] = _not_offered("way to score many plans at once")
    causes: Mapping[str, str]  # the label of each part of the TEC
    tec_by_cause: Callable[[Any, Any], dict[str, float]]  # (instance, evaluation) to those parts
    scores: Mapping[str, Score] = field(default_factory=dict)  # by the evaluation's attribute
    length: str = "num_tasks"  # the attribute of an instance or scenario that counts its steps
    all_local: Callable[[Any], Any] = _not_offered("all-local plan")
    cut: Callable[[Any, int, int], Any] = _not_offered("way to cut an episode")

    # Where instances come from
    scenario: type
    # The axis label of each parameter that no earlier model has. Without one, its name is shown.
    labels: Mapping[str, str] = field(default_factory=dict)
    problem: Any  # `Problem`, or a subclass that can change more parameters of given instances
    generate: Callable[[Any, int], Any]  # (scenario, seed) to an instance
    suite: Mapping[str, Any]  # The first scenario is the default.
    suite_version: int = 1
    # By the type of another model's scenario or instance, how it becomes one of this model.
    conversions: Mapping[type, Callable[[Any], Any]] = field(default_factory=dict)
    conversion_hint: str = ""  # how a user asks for that
    # The parameter that holds a user's function, if there is one. The function's keywords are then
    # parameters too, and the scenario lists all its own in `parameters`.
    function: str | None = None

    # Files and printed text
    format: Format | None = None
    save_plan_csv: Callable[[Any, Any, Any], None] = _not_offered("CSV form of a plan")
    plan_data: Callable[[Any, Any], dict[str, Any]] = _not_offered("JSON form of a plan")
    remarks: Callable[[Any], list[str]] = lambda _: []  # more lines for `solve`, of an evaluation

    # The environment
    env_id: str
    env: Any
    vector_env: Any = None
    has_users: bool = False  # whether each of several users can be an agent
    env_options: tuple[str, ...] = ()  # arguments of `env` that an agent may set, as its attributes
    layout: Callable[[Any], Any] = lambda _: None  # from a `Problem`; it refuses one too large
    plan_to_actions: Callable[[Any, Any, str], Any]  # (instance, plan, action_mode)
    # (instance, plan, rule) to the plan with the caches that the rule gives.
    apply_caching: Callable[[Any, Any, str], Any] = _not_offered("caching rules")

    # Pictures: the start of an episode as JSON data, and from some of those a figure and a caption.
    timeline: Callable[[Any, Any], Any] = lambda *_: None
    draw_timelines: Callable[[Mapping[str, Any], float], tuple[Any, str]] = _not_offered("picture")

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names that all its scenarios take."""
        if self.function:
            return self.scenario.PARAMETERS  # type: ignore[attr-defined]
        return tuple(each.name for each in fields(self.scenario) if each.init)

    def can_convert(self, other: "Model") -> bool:
        """Whether a problem of the other model can be played as one of this."""
        return other.scenario in self.conversions

    def convert(self, given: Any) -> Any:
        """A scenario or an instance as one of this model, if it is one or can become one."""
        if (other := model_of(given)) is self:
            return given
        kind = other.scenario if isinstance(given, other.scenario) else other.instance
        if kind not in self.conversions:
            raise InputError(
                f"this is a problem for {other.title}, which {other.env_id} plays; "
                f"one for {self.title} is needed here"
            )
        return self.conversions[kind](given)


MODELS: dict[str, Model] = {}  # The first is the paper's, and the default.
_BY_TYPE: dict[type, Model] = {}


def register(model: Model) -> None:
    """Make the model known to the shared code, and its environment to Gymnasium."""
    MODELS[model.name] = _BY_TYPE[model.instance] = _BY_TYPE[model.scenario] = model
    env, vector_env = (kind and _entry_point(kind) for kind in (model.env, model.vector_env))
    # The environments check the order of calls themselves. Without Gymnasium's two checking
    # wrappers, `gymnasium.make` returns an object whose `action_masks()` can be called directly.
    options: Any = {"order_enforce": False, "disable_env_checker": True}
    gymnasium.register(model.env_id, env, vector_entry_point=vector_env, **options)


def _entry_point(kind: type) -> str:
    """Data sets store this text, so our own classes go by their public names."""
    is_ours = kind.__module__.startswith("mec_gym.")
    return f"{'mec_gym' if is_ours else kind.__module__}:{kind.__name__}"


def model_of(given: object) -> Model:
    """The model of an instance or a scenario."""
    for kind in type(given).__mro__:
        if kind in _BY_TYPE:
            return _BY_TYPE[kind]
    raise _needs_instance(given)


def model_of_instance(given: object) -> Model:
    """`model_of`, for an argument that may not be a scenario."""
    if not is_instance(given):
        raise _needs_instance(given)
    return model_of(given)


def is_instance(given: object) -> bool:
    """Whether this is an instance of some model."""
    return any(isinstance(given, model.instance) for model in MODELS.values())


def is_scenario(given: object) -> bool:
    """Whether this is a scenario of some model."""
    return any(isinstance(given, model.scenario) for model in MODELS.values())


def length_of(given: object) -> int:
    """The number of steps in an episode of this instance or scenario."""
    return getattr(given, model_of(given).length)


def model_for(given: Iterable[object], parameters: Iterable[str]) -> Model:
    """The model in which to play these scenarios or instances with these parameters.

    It is their own, unless one of them or a parameter belongs to a model that they convert to.
    """
    owners, names = [*map(model_of, given)], set(parameters)
    chosen = owners[0]
    for model in MODELS.values():
        is_asked_for = model in owners or names & set(model.parameters) - set(chosen.parameters)
        if is_asked_for and model.can_convert(chosen):
            chosen = model
    if not chosen.function:
        check_keywords(parameters, all_parameters())
    return chosen


def values_of(scenario: Any) -> Mapping[str, Any]:
    """Every parameter of a scenario, by name."""
    model = model_of(scenario)
    return (
        scenario.parameters
        if model.function
        else {k: getattr(scenario, k) for k in model.parameters}
    )


def code_parameters() -> list[str]:
    """The parameters whose text names a user's function, which is run when the text is used."""
    return [model.function for model in MODELS.values() if model.function]


def all_parameters() -> list[str]:
    """The names that the scenarios of any model take."""
    return list(dict.fromkeys(name for model in MODELS.values() for name in model.parameters))


def parameter_labels() -> dict[str, str]:
    """The axis labels of the parameters of every model."""
    return {name: label for model in MODELS.values() for name, label in model.labels.items()}


def all_scenarios() -> dict[str, Any]:
    """The scenarios of every suite, by name."""
    return {name: each for model in MODELS.values() for name, each in model.suite.items()}


def _needs_instance(given: object) -> InputError:
    kinds = " or ".join(model.instance.__name__ for model in MODELS.values())
    return InputError(f"this needs an {kinds}, not a {type(given).__name__}")
