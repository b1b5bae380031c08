"""The record of the paper's model: a single user."""

from mec_gym.core.models import Model
from mec_gym.envs.env import MecCacheEnv, plan_to_actions
from mec_gym.envs.observation import ObservationLayout
from mec_gym.envs.vector import MecCacheVectorEnv
from mec_gym.model import evaluation, files
from mec_gym.model.instance import Instance, cut
from mec_gym.model.plan import Plan, all_local
from mec_gym.model.timeline import draw_start, timeline
from mec_gym.multiuser.caching import apply_caching_to_one_user
from mec_gym.scenarios.generation import generate
from mec_gym.scenarios.scenario import SCENARIOS, SUITE_VERSION, Scenario, SingleProblem

_LABELS = {
    "beta": r"Weight of delay $\beta$",
    "cache_capacity": "Cache capacity $C$",
    "uplink_bandwidth_hz": "Uplink bandwidth (Hz)",
    "downlink_bandwidth_hz": "Downlink bandwidth (Hz)",
    "uplink_noise_w": "Uplink noise power (W)",
    "downlink_noise_w": "Downlink noise power (W)",
    "max_transmit_power_w": "Largest transmit power (W)",
    "server_power_w": "Server's transmit power (W)",
    "max_cpu_hz": "Phone's largest CPU frequency (Hz)",
    "server_cpu_hz": "Server's CPU frequency (Hz)",
    "kappa": r"CPU energy coefficient $\kappa$",
    "alpha": r"CPU energy exponent $\alpha$",
    "num_tasks": "Number of tasks $M$",
    "num_programs": "Number of programs $N$",
    "lookahead": "Lookahead (tasks)",
    "generation_s": "Generation time $D_j$ (s)",
    "program_size": "Program size $c_j$",
    "min_upload_bits": "Smallest program upload (bits)",
    "max_upload_bits": "Largest program upload (bits)",
    "min_input_bits": "Smallest task input (bits)",
    "max_input_bits": "Largest task input (bits)",
    "min_cycles": "Smallest task (CPU cycles)",
    "max_cycles": "Largest task (CPU cycles)",
    "workload": "Workload",
    "repeat_probability": "Probability of repeating a program",
    "pipeline_probability": "Probability of following the pipeline",
    "zipf_exponent": "Zipf exponent",
    "drift_tasks": "Time between changes of popularity (tasks)",
    "channel": "Channel",
    "distance_m": "Distance to the server (m)",
    "path_loss_exponent": "Path-loss exponent $d_e$",
    "antenna_gain": "Antenna gain (linear)",
    "carrier_hz": "Carrier frequency (Hz)",
    "line_of_sight": "Line-of-sight share of the gain",
    "fading_correlation": "Fading correlation between tasks",
}

SINGLE = Model(
    name="single",
    title="a single user",
    instance=Instance,
    plan=Plan,
    evaluate=evaluation.evaluate,
    evaluate_many=evaluation.evaluate_many,
    causes=evaluation.CAUSES,
    tec_by_cause=lambda instance, cost: evaluation.tec_by_cause(instance.system.beta, cost),
    all_local=all_local,
    cut=cut,
    scenario=Scenario,
    labels=_LABELS,
    problem=SingleProblem,
    generate=generate,
    suite=SCENARIOS,
    suite_version=SUITE_VERSION,
    format=files.FORMAT,
    save_plan_csv=files.save_plan_csv,
    plan_data=files.plan_data,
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
