"""Where slotted episodes come from: a scenario, instances, or networks and a cost function."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from mec_gym.core.errors import InputError
from mec_gym.core.models import Model
from mec_gym.core.problem import Problem
from mec_gym.multiuser.users import Population
from mec_gym.slotted.model.files import with_settings
from mec_gym.slotted.model.instance import SlottedInstance
from mec_gym.slotted.scenarios.generation import from_network, refuse_overridden, sample_of
from mec_gym.slotted.scenarios.scenario import DRAWING, SETTINGS, SlottedScenario

_COUNTS = {"num_slots", "num_users", "num_servers", "num_programs"}


class SlottedProblem(Problem):
    """A `Problem` whose episodes are slotted."""

    PARTS = (
        *("users", "servers", "programs", "options"),
        *("loads", "resources", "features", "stages of queues"),
        *("stocks", "spends", "spends of one option"),
    )

    @classmethod
    def drawn(cls, scenario: Any, parameters: Mapping[str, Any]) -> Self:
        """A parameter that the cost model overrides is refused."""
        problem = super().drawn(scenario, parameters)
        refuse_overridden(problem.scenario, parameters)
        return problem

    @classmethod
    def given(cls, model: Model, instances: Sequence[Any], parameters: Mapping[str, Any]) -> Self:
        """A network gives its tasks to the cost function."""
        changes = {name: value for name, value in parameters.items() if name != "lookahead"}
        is_slotted = [not isinstance(each, Population) for each in instances]
        for name in sorted(changes.keys() - SETTINGS.keys()) if any(is_slotted) else ():
            raise InputError(
                f"{name} cannot change an instance that holds "
                f"its costs as tables; only {', '.join(SETTINGS)} can"
            )
        if all(is_slotted) and not changes:
            return super().given(model, instances, parameters)
        scenario = SlottedScenario(**changes)
        drawing = {"num_slots", *DRAWING} - (scenario._keywords.keys() - _COUNTS)
        for name in sorted(changes.keys() & drawing):
            raise InputError(f"{name} only shapes generated instances; this one is given")
        settings = {name: scenario.parameters[name] for name in changes}
        made = [
            with_settings(model.convert(each), settings)
            if slotted
            else from_network(scenario, each)
            for each, slotted in zip(instances, is_slotted, strict=True)
        ]
        return super().given(model, made, {"lookahead": parameters.get("lookahead", 0)})

    @classmethod
    def counts_of(cls, episode: Any) -> tuple[int, ...]:
        names, loads = episode.names, episode.costs.loads.shape[2]
        stages = int(np.diff(episode.costs.first_load).max(initial=1)) if episode.has_queues else 0
        spends = np.diff(episode.costs.first_spend).tolist()
        of_loads = loads, len(names.resources), len(names.features), stages
        return (*map(len, names[:4]), *of_loads, len(names.stocks), sum(spends), max(spends))

    @cached_property
    def sample(self) -> SlottedInstance:
        """An episode that shows the options and resources of all."""
        return self.instances[0] if self.instances else sample_of(self.scenario)  # type: ignore[arg-type]
