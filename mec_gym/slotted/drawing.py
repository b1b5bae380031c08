"""Pictures of a slotted episode. They are a network's, with options in place of places."""

from typing import Any

import numpy as np

from mec_gym.network.drawing.timeline import NetworkTimeline, Run, timeline_of
from mec_gym.slotted.model.evaluation import evaluate_slotted
from mec_gym.slotted.model.instance import SlottedInstance, cut
from mec_gym.slotted.model.plan import SlottedPlan, all_local, check_plan


def slotted_timeline(
    instance: SlottedInstance, plan: SlottedPlan, start: int, stop: int
) -> NetworkTimeline:
    """Slots start to stop - 1 of a plan, which may cover only the beginning of the instance."""
    stop, names = min(stop, len(plan.option)), instance.names
    played = cut(instance, 0, max(stop, 1))
    plan = SlottedPlan(plan.option[:stop], plan.held[:stop]) if stop else all_local(played)
    cost, (option, held) = evaluate_slotted(played, plan), check_plan(played, plan)
    never = np.zeros(len(held), np.bool_)
    run = Run(option, cost.late, held, lambda *_: never, cost.slot_tec, *names[:3])  # type: ignore[call-arg]
    return timeline_of(run, start, stop) | {"options": list(names.options)}


def render(instance: SlottedInstance, plan: SlottedPlan, as_text: bool) -> Any:
    """The latest slots of a running episode."""
    from mec_gym.network.drawing import rendering

    done = len(plan.option)
    line = slotted_timeline(instance, plan, max(done - rendering.SPAN, 0), done)
    return rendering.render_timeline(line, instance.num_slots, as_text)
