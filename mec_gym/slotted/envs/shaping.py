"""`ShapedReward`'s terms for the slotted model."""

from functools import cached_property

import numpy as np

from mec_gym.core.arrays import Bools, Floats
from mec_gym.envs.shaping import Shaper
from mec_gym.multiuser.caching import HELD
from mec_gym.slotted.envs.state import SLOT
from mec_gym.slotted.model.evaluation import evaluate_slotted
from mec_gym.slotted.model.instance import SlottedInstance
from mec_gym.slotted.model.plan import all_local
from mec_gym.slotted.model.tables import ENTRY, LONE_TEC


class SlottedShaper(Shaper):
    """The baseline is the slot's all-local cost, and a cached program is worth its entry cost."""

    def baseline(self) -> Floats:
        instances, slots = self._engine.instances, self._engine.cursor[:, SLOT].tolist()
        # A slot's all-local cost depends on that slot alone, so an episode's are found at once.
        known = vars(self).get("_known", {})
        self._known = {
            id(each): known.get(id(each)) or (each, np.append(_all_local_tec(each), 0.0))
            for each in instances
        }
        return np.array(
            [self._known[id(each)][1][t] for each, t in zip(instances, slots, strict=True)]
        )

    def potential(self) -> Floats:
        engine = self._engine
        return (engine.states.flags[:, HELD] * engine.tables.cache_costs[:, ENTRY]).sum(axis=(1, 2))

    def _cold_start(self) -> float:
        return self._typical_slot

    def _begun(self) -> Bools:
        return self._engine.cursor[:, SLOT] > 0

    @cached_property
    def _typical_slot(self) -> float:
        return typical_slot_cost(self._engine.problem.sample)


def typical_slot_cost(sample: SlottedInstance) -> float:
    """The size of a slot's all-local cost, or of its tasks' cheapest costs if that is larger."""
    cheapest = np.min(sample.costs.options[..., LONE_TEC], 2, where=sample.allowed, initial=np.inf)
    alone = np.abs(np.where(sample.active, cheapest, 0)).sum(axis=1)
    return float(max(np.abs(_all_local_tec(sample)).mean(), alone.mean()))


def _all_local_tec(instance: SlottedInstance) -> Floats:
    return evaluate_slotted(instance, all_local(instance)).slot_tec
