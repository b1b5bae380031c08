"""The record of the paper's model: a single user."""

from mec_gym.base.models import Model
from mec_gym.drawing.timeline import draw_start, timeline
from mec_gym.envs.env import MecCacheEnv
from mec_gym.envs.observation import ObservationLayout
from mec_gym.envs.replay import plan_to_actions
from mec_gym.envs.vector import MecCacheVectorEnv
from mec_gym.model import candidates, episodes, evaluation, instance_file, plan_file
from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan
from mec_gym.network.envs.replay import apply_caching_to_one_user
from mec_gym.scenarios.generation import generate
from mec_gym.scenarios.problem import Problem
from mec_gym.scenarios.scenario import Scenario
from mec_gym.scenarios.suite import SCENARIOS, SUITE_VERSION

SINGLE = Model(
    name="single",
    title="a single user",
    instance=Instance,
    plan=Plan,
    evaluate=evaluation.evaluate,
    evaluate_many=candidates.evaluate_many,
    causes=evaluation.CAUSES,
    tec_by_cause=evaluation.tec_by_cause,
    all_local=episodes.all_local,
    cut=episodes.cut,
    scenario=Scenario,
    problem=Problem,
    generate=generate,
    suite=SCENARIOS,
    suite_version=SUITE_VERSION,
    format=instance_file.FORMAT,
    read=instance_file.instance_of,
    write=instance_file.document_of,
    save_plan_csv=plan_file.save_plan_csv,
    plan_data=plan_file.plan_data,
    env_id="MecCache-v0",
    env=MecCacheEnv,
    vector_env=MecCacheVectorEnv,
    env_options=("action_mode", "observation_mode"),
    layout=lambda problem: ObservationLayout(problem.num_programs, problem.lookahead),
    plan_to_actions=plan_to_actions,
    apply_caching=apply_caching_to_one_user,
    timeline=lambda instance, plan: timeline(instance, plan, 0, 120),
    draw_timelines=draw_start,
)
