"""A slotted scenario: a cost function, its keywords, and how its tasks are drawn."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from mec_gym.core.checks import MAX_TASKS, column, flag, number, whole
from mec_gym.core.errors import InputError, UnknownKeyword, check_keywords
from mec_gym.core.scenario_file import describe
from mec_gym.multiuser.scenarios import MultiuserScenario
from mec_gym.scenarios.scenario import Scenario
from mec_gym.slotted.model.tables import check_size
from mec_gym.slotted.scenarios.cost_function import REQUIRED, CostFunction
from mec_gym.slotted.scenarios.examples import edge_cloud

# These shape the drawn tasks, and mean what they do in a `NetworkScenario`.
DRAWING = (
    *("num_users", "num_servers", "num_programs", "activity", "tastes", "workload"),
    *("repeat_probability", "pipeline_probability", "zipf_exponent", "drift_tasks"),
    *("min_input_bits", "max_input_bits", "min_cycles", "max_cycles"),
    *("mobility", "site_spacing_m", "speed_m_per_round", "distance_m", "channel"),
    *("path_loss_exponent", "antenna_gain", "carrier_hz", "line_of_sight", "fading_correlation"),
)
# These hold wherever the cost model does not set its own.
SETTINGS: Mapping[str, Any] = {
    **{name: getattr(Scenario, name) for name in ("beta", "cache_capacity", "program_size")},
    **dict.fromkeys(["entry_cost", "holding_cost", "late_cost"], 0.0),
    "deadline_s": None,
    "update_every": 1,
    "instant_caching": False,
    "slot_s": None,
    "whole_slots": False,
    "drop_late": False,
}
_DEFAULTS = {
    "num_slots": MultiuserScenario.num_rounds,
    "lookahead": 0,
    **SETTINGS,
    **{name: getattr(MultiuserScenario, name) for name in DRAWING},
}
_OTHER_LENGTHS = {"num_tasks", "num_rounds"}


class SlottedScenario:
    """A cost function with its parameters. Each parameter is also an attribute.

    Args:
        costs: A function from `Tasks` and keywords to a `CostModel`; or its name, as `file.py:name`
            or `module:name`.
        parameters: The function's keywords, and any of these.

            - `num_slots`, and `lookahead`, which counts slots too.
            - Those of a `NetworkScenario` that shape tasks: their users, servers, programs,
              sizes, places and channels.
            - `beta`, `cache_capacity`, `program_size`, `entry_cost`, `holding_cost`,
              `update_every`, `instant_caching`, `deadline_s`, `late_cost`, `slot_s`, `whole_slots`
              and `drop_late`, which hold wherever the `CostModel` does not set its own.

            If a keyword has one of these names, the function gets the scenario's value, and the
            function's default becomes the scenario's.

    Attributes:
        parameters: Every parameter, by name.

    >>> SlottedScenario(num_users=7).replace(server_hz=5e9).server_hz
    5000000000.0
    """

    PARAMETERS = ("costs", *_DEFAULTS)

    def __init__(self, costs: Any = edge_cloud, **parameters: Any) -> None:
        function = costs if isinstance(costs, CostFunction) else CostFunction(costs)
        if _OTHER_LENGTHS & parameters.keys() - function.defaults.keys():
            raise UnknownKeyword("the length of a slotted episode is num_slots")
        if not function.takes_any:
            check_keywords(parameters, _DEFAULTS | function.defaults)
        defaults = {k: v for k, v in function.defaults.items() if v is not REQUIRED}
        values = {"costs": function.code.given} | _DEFAULTS | defaults | parameters
        if lacking := [name for name in function.defaults if name not in values]:
            raise InputError(f"the cost function's {lacking[0]} has no default, so it must be set")
        values |= _checked(values)
        drawing = {name: values[name] for name in DRAWING}
        network = MultiuserScenario(num_rounds=values["num_slots"], **drawing)
        check_size(network.num_rounds, network.num_users, 1, 0, network.num_programs)
        values |= {name: getattr(network, name) for name in DRAWING}
        taken = [k for k in values if k in function.defaults or k not in self.PARAMETERS]
        vars(self).update(
            _values=values,
            _given=parameters,
            _function=function,
            _keywords={name: values[name] for name in taken},
            _network=network,
        )

    @classmethod
    def of(cls, scenario: Scenario) -> "SlottedScenario":
        """The slotted scenario that draws the tasks of a network's scenario, or a single user's."""
        network = MultiuserScenario.of(scenario)
        kept = {name: getattr(network, name, default) for name, default in _DEFAULTS.items()}
        kept["num_slots"] = network.num_rounds
        return cls(**{name: value for name, value in kept.items() if value != _DEFAULTS[name]})

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Every parameter, by name."""
        return MappingProxyType(self._values)

    @property
    def num_tasks(self) -> int:
        """The most tasks that an episode can have."""
        return self.num_slots * self.num_users

    def replace(self, /, **parameters: Any) -> "SlottedScenario":
        """A validated copy with some parameters changed. Other `costs` bring their own keywords."""
        if not parameters:
            return self
        kept = self._given
        if parameters.get("costs", self.costs) != self.costs:
            kept = {name: value for name, value in kept.items() if name in _DEFAULTS}
        return SlottedScenario(**{"costs": self._function} | kept | parameters)

    @cached_property
    def _described(self) -> dict[str, Any]:
        return describe(self)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(f"the scenario has no parameter {name!r}")
        return self._values[name]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a scenario cannot be changed; use replace({name}=...)")

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, SlottedScenario)
            and (self._function.identity, self._network)
            == (other._function.identity, other._network)
            and self._described | {"costs": None} == other._described | {"costs": None}
        )

    def __hash__(self) -> int:
        return hash((self.num_slots, self.num_users))

    def __repr__(self) -> str:
        shown = (f"{name}={self._described[name]!r}" for name in ("costs", *self._given))
        return f"SlottedScenario({', '.join(shown)})"


def _checked(values: Mapping[str, Any]) -> dict[str, Any]:
    """The lengths of lists are checked later, against the cost model's servers and programs."""
    checked: dict[str, Any] = {
        "num_slots": whole("num_slots", values["num_slots"], 1, MAX_TASKS),
        "lookahead": whole("lookahead", values["lookahead"], 0, MAX_TASKS),
        "beta": number("beta", values["beta"], high=1),
        "update_every": whole("update_every", values["update_every"], 1),
        **{key: flag(key, values[key]) for key in ("instant_caching", "whole_slots", "drop_late")},
    }
    for name in SETTINGS.keys() - checked.keys():
        value = values[name]
        if isinstance(value, list | tuple | np.ndarray):
            checked[name] = tuple(column(name, value).tolist())
        else:
            is_none = name in ("deadline_s", "slot_s") and value in (None, np.inf)
            checked[name] = None if is_none else number(name, value)
    return checked
