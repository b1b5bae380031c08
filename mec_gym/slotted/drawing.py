"""Pictures of a slotted episode. They are a network's, with options in place of places."""

from typing import Any

from mec_gym.multiuser.rendering import SPAN, render_timeline
from mec_gym.multiuser.timeline import MultiuserTimeline, timeline_of
from mec_gym.slotted.model.evaluation import evaluate_slotted
from mec_gym.slotted.model.instance import SlottedInstance, cut
from mec_gym.slotted.model.plan import SlottedPlan, all_local, check_plan


def slotted_timeline(
    instance: SlottedInstance, plan: SlottedPlan, start: int, stop: int
) -> MultiuserTimeline:
    """Slots start to stop - 1 of a plan, which may cover only the beginning of the instance."""
    stop, names = min(stop, len(plan.option)), instance.names
    played = cut(instance, 0, max(stop, 1))
    plan = SlottedPlan(plan.option[:stop], plan.held[:stop]) if stop else all_local(played)
    cost, (option, held) = evaluate_slotted(played, plan), check_plan(played, plan)
    shown = slice(start, stop)
    line = timeline_of(names, shown, place=option, marked=cost.late, held=held, tec=cost.slot_tec)
    return line | {"options": list(names.options)}


def render(instance: SlottedInstance, plan: SlottedPlan, as_text: bool) -> Any:
    """The latest slots of a running episode."""
    done = len(plan.option)
    line = slotted_timeline(instance, plan, max(done - SPAN, 0), done)
    return render_timeline(line, instance.num_slots, as_text)
