"""All users of a slotted model train one policy, and the servers follow a rule.

A rule's caches do not depend on the options that users take, so an option has no later effect.
Each user's reward is minus what the whole slot would have saved by that user's best other option.
With queues an option does have later effects, but this reward counts only those on earlier tasks.
With stocks, spending is charged as `Lyapunov` charges it.
"""

import numpy as np

from baselines.neural import option_policy
from baselines.neural.embedded_policy import Inputs
from baselines.neural.validation import users_rows
from baselines.rl.learner import TrainingSettings
from baselines.rl.rollouts import Rollouts, Tuning
from baselines.slotted.lyapunov import Drift, tuned_v
from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.slotted.envs.engine import typical_slot_cost
from mec_gym.slotted.model.instance import cut
from mec_gym.slotted.model.tables import FIRST_FEATURE
from oracle.slotted.option_search import marginal_costs
from oracle.slotted.stocks.prices import with_prices


class SlottedRollouts(Rollouts):
    """A step is one slot of one user."""

    tuning = Tuning(gamma=0.0, gae_lambda=0.0, rollout_tasks=10, first_entropy_bonus=0.2)

    def __init__(self, settings: TrainingSettings) -> None:
        super().__init__(settings)
        sample, self.options = settings.problem.sample, list(self._layout.options)
        self.lookahead, self.num_embeddings = 0, len(self.options)
        self._unit = typical_slot_cost(sample) * sample.num_slots / max(sample.num_tasks, 1) or 1.0
        self._drifts: dict[int, Drift] = {}  # by environment
        features = sample.costs.tasks[sample.active, FIRST_FEATURE:].T[: option_policy.MAX_FEATURES]
        self.scales = {
            name: [float(values.mean()), float(values.std()) or 1.0] if len(values) else [0.0, 1.0]
            for name, values in zip(sample.names.features, features, strict=False)
        }

    def _advance(self, actions: Ints) -> tuple[Floats, Bools]:
        options = actions.reshape(self._envs.num_envs, -1)
        masks = self._allowed.reshape(*options.shape, -1)
        changes = (self._by_forecast if self._layout.stages else self._in_slot)(options, masks)
        if self._layout.stocks:
            changes += _from_taken(self._charges(), options)
        regrets = changes.min(axis=2, initial=0)
        observations, _, ended, _, info = self._envs.step(options)
        self._see(observations, info)
        if self._layout.stocks and not ended.all():  # A user who fell back pays for the fallback.
            fell_back = (info["option"] != options) & (info["option"] >= 0) & ~ended[:, None]
            regrets[fell_back] -= changes[fell_back, info["option"][fell_back]]
        return np.ravel(regrets) / self._unit, ended.repeat(options.shape[1])

    def _by_forecast(self, options: Ints, masks: Bools) -> Floats:
        view = self._layout.read(self._observations, tec=True)
        changes = _from_taken(view.own_cost + view.added_cost, options)
        return np.where(masks & (view.allowed > 0), changes, np.inf)

    def _in_slot(self, options: Ints, masks: Bools) -> Floats:
        engine, changes = self._envs._engine, []
        slots = engine.state.cursor[:, 0].tolist()
        for instance, slot, mask, row in zip(engine.instances, slots, masks, options, strict=True):
            if instance.has_stocks:  # The users do not know who will fall back.
                instance = cut(instance, slot, slot + 1)
                instance, slot = with_prices(instance, np.zeros(instance.allowed.shape), np.inf), 0
            active = instance.active[slot]
            allowed, taken = mask & active[:, None], np.where(active, row, -1)
            changes.append(marginal_costs(instance, slot, allowed, taken))
        return np.array(changes)

    def _charges(self) -> Floats:
        engine, charges = self._envs._engine, []
        for env, slot in enumerate(engine.state.cursor[:, 0].tolist()):
            if not slot:
                self._drifts[env] = Drift(tuned_v(self.settings.problem.scenario))
            left = engine.instances[env].num_slots - slot
            charges.append(self._drifts[env].charges(engine.present(env), left))
        return np.array(charges)

    def _read(self, observations: Singles) -> Inputs:
        seen = users_rows(self._layout, observations)
        return option_policy.read(self._layout.of_user, self.scales, seen)


def _from_taken(cost: Floats, options: Ints) -> Floats:
    """(E, U, O) how much more each option costs than the one that was taken."""
    return cost - np.take_along_axis(cost, options[..., None], axis=2)
