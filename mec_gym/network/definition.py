"""The record of the network model."""

from mec_gym.core.models import Model, Score
from mec_gym.model.instance import Instance
from mec_gym.multiuser.plan import CACHE_CHANGES
from mec_gym.multiuser.timeline import draw_start
from mec_gym.network import scenarios
from mec_gym.network.drawing import network_timeline
from mec_gym.network.envs.env import MecNetworkEnv, apply_caching, network_actions
from mec_gym.network.envs.observation import NetworkLayout
from mec_gym.network.envs.vector import MecNetworkVectorEnv
from mec_gym.network.model import evaluation, files
from mec_gym.network.model.instance import Network, cut
from mec_gym.network.model.plan import NetworkPlan, all_local
from mec_gym.scenarios.scenario import Scenario

_LABELS = {
    "num_rounds": "Number of rounds",
    "num_users": "Number of users",
    "num_servers": "Number of edge servers",
    "activity": "Probability of a task in a step",
    "tastes": "Users' tastes",
    "mobility": "Mobility",
    "site_spacing_m": "Distance between sites (m)",
    "speed_m_per_round": "Users' speed (m per round)",
    "backhaul_bps": "Edge server's backhaul (bit/s)",
    "public_share": "Share of programs that are public",
    "cloud_share": "Share of programs in the cloud",
    "cloud_cpu_hz": "Cloud's CPU frequency (Hz)",
    "cloud_backhaul_bps": "Cloud's backhaul (bit/s)",
    "switching_cost": "Switching cost (TEC per entry)",
    "prefetch_weight": "Share of a prefetch's time that counts",
}


def _layout(problem: scenarios.NetworkProblem) -> NetworkLayout:
    users, servers, programs = problem.counts
    return NetworkLayout(users, servers, programs, problem.lookahead)


NETWORK = Model(
    name="network",
    title="a network",
    instance=Network,
    plan=NetworkPlan,
    evaluate=evaluation.evaluate_network,
    evaluate_many=evaluation.evaluate_many,
    causes=evaluation.NETWORK_CAUSES,
    tec_by_cause=evaluation.network_tec_by_cause,
    scores={
        "fairness": Score(
            "Fairness", ".3f", "Fairness is Jain's index of the users' TEC per task."
        ),
        "cache_changes": CACHE_CHANGES,
    },
    length="num_rounds",
    all_local=all_local,
    cut=cut,
    scenario=scenarios.NetworkScenario,
    labels=_LABELS,
    problem=scenarios.NetworkProblem,
    generate=scenarios.generate_network,
    suite=scenarios.NETWORK_SCENARIOS,
    suite_version=scenarios.NETWORK_SUITE_VERSION,
    conversions={Scenario: scenarios.NetworkScenario.of, Instance: Network.from_instance},
    conversion_hint="choose a network's scenario, or give num_users=1",
    format=files.FORMAT,
    save_plan_csv=files.save_plan_csv,
    plan_data=files.plan_data,
    remarks=files.remarks,
    env_id="MecNetwork-v0",
    env=MecNetworkEnv,
    vector_env=MecNetworkVectorEnv,
    has_users=True,
    env_options=("caching", "observation_mode"),
    layout=_layout,
    plan_to_actions=network_actions,
    apply_caching=apply_caching,
    timeline=lambda network, plan: network_timeline(network, plan, 0, 50),
    draw_timelines=draw_start,
)
