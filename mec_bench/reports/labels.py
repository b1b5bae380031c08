"""What figures and tables call parameters, causes, agents and scenarios."""

import re
from collections import Counter
from collections.abc import Iterable

from baselines.schemes import RESERVED

LONGEST_NAME = 24
BEST_FOUND = "solver's best found"  # The scheme `optimal` has this label where it is not proven.

PARAMETERS = {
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
    "costs": "Cost function",
    "num_slots": "Number of slots",
    "entry_cost": "Entry cost (TEC)",
    "holding_cost": "Holding cost (TEC per slot)",
    "update_every": "Slots between choices of the caches",
    "instant_caching": "Instant caching",
    "deadline_s": "Deadline (s)",
    "late_cost": "Cost of a late task (TEC)",
    "job_tasks": "Tasks per job",
    "shape": "Shape of a job",
    "width": "Most tasks in a layer",
    "density": "Density of edges",
    "num_applications": "Applications",
    "transfers": "Rule for transfers",
    "output_share": "Factor on outputs",
    "cycles_per_bit": "Cycles per bit",
}


def short_names(names: Iterable[str]) -> dict[str, str]:
    """For each name, the shortest ending of its path that no other name shares.

    >>> list(short_names(["runs/a/0", "runs/b/0", "examples/mine.py:Agent", "lru"]).values())
    ['a/0', 'b/0', 'Agent', 'lru']
    """
    forms = {name: _endings(name) for name in names}
    counts = Counter(form for endings in forms.values() for form in set(endings))
    return {
        name: next((form for form in endings if counts[form] == 1 and form not in RESERVED), name)
        for name, endings in forms.items()
    }


def _endings(name: str) -> list[str]:
    """From the shortest to the name itself. A path's last part may say nothing, as `agent.npz`."""
    path = re.sub(r"([/\\]agent)?\.(npz|json|toml)(?=$|, )|[/\\]\{scenario\}|[/\\]$", "", name)
    starts = [found.end() for found in re.finditer(r"[/\\]|:(?=\w+$)", path)]
    endings = [path[start:] for start in (*reversed(starts), 0)]
    cut = [each if len(each) <= LONGEST_NAME else _elided(each) for each in endings]
    return [*(each for each in cut if not each.isdigit()), name]


def _elided(text: str) -> str:
    half = (LONGEST_NAME - 3) // 2
    return text if ", " in text else f"{text[:half]}...{text[-half:]}"
