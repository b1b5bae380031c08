"""Hand an import's tasks to their users, and give them cells and gains."""

from dataclasses import replace
from typing import Any

import numpy as np

from mec_gym.core.errors import InputError
from mec_gym.core.files import about
from mec_gym.core.scenario_file import describe
from mec_gym.model.instance import Instance
from mec_gym.model.system import SYSTEM_PARAMETERS
from mec_gym.network.model.instance import Network
from mec_gym.network.model.system import NETWORK_SYSTEM_PARAMETERS
from mec_gym.network.model.tables import Grid
from mec_gym.network.scenarios.generation import draw_networks, user_of
from mec_gym.network.scenarios.scenario import NetworkScenario
from mec_gym.scenarios.scenario import PARAMETERS, PER_PROGRAM
from mec_gym.traces.channel import Channels
from mec_gym.traces.network.cells import count_sites, find_cells
from mec_gym.traces.network.gains import channels_among, measured_gains
from mec_gym.traces.network.maps import Map
from mec_gym.traces.network.rounds import turns
from mec_gym.traces.network.timing import Visits
from mec_gym.traces.options import Job
from mec_gym.traces.selection import Workload


def assemble_network(
    tasks: Instance, workload: Workload, channels: Channels | None, places: Map, job: Job
) -> Network:
    """Draw a network, and overwrite it with the workload's tasks, which `tasks` has in a row."""
    visits = Visits.of(workload)
    scenario = _scenario_for(tasks, visits, places, job)
    grid = _with_tasks(scenario, tasks, visits, job)
    where, servers = (visits.round, visits.user), list(scenario.servers)
    positions: dict[str, Any] = {}
    if job.options.has_map:
        grid.cell[where], nearness, names, positions = find_cells(places, visits, scenario, job)
        grid.channel_gain[where] *= nearness
        for index, name in enumerate(names):
            servers[index] = servers[index].replace(name=name or servers[index].name)
    else:
        job.record.note(f"with no map, cells follow the scenario's mobility, {scenario.mobility!r}")
    if "channel_gain" in workload.per_task:
        channels = channels_among(workload.per_task["channel_gain"], visits)
    if channels is not None:
        with about(job.options.channel or job.options.path):
            grid.channel_gain[where] = measured_gains(channels, visits, job)
    with about(job.options.path):
        network = Network(
            system=scenario.network_system,
            servers=servers,
            programs=[
                replace(program, public=index < scenario.num_public)
                for index, program in enumerate(tasks.programs)
            ],
            users=[user_of(grid, index, name) for index, name in enumerate(visits.users)],
            num_rounds=scenario.num_rounds,
            source=_source(tasks, scenario, job) | positions,
        )
        _ = network.costs  # an overflow is reported now, with the file's name
    return network


def _scenario_for(tasks: Instance, visits: Visits, places: Map, job: Job) -> NetworkScenario:
    """The scenario at the import's size, in which all users have a task in every round."""
    assert job.network is not None
    parameters = {name: getattr(job.scenario, name) for name in PARAMETERS if name != "num_tasks"}
    parameters |= {name: getattr(tasks.system, name) for name in SYSTEM_PARAMETERS}
    parameters |= dict.fromkeys(PER_PROGRAM, 1.0)  # `tasks` has the programs
    parameters |= {
        "num_users": len(visits.users),
        "num_servers": count_sites(places, job),
        "num_programs": tasks.num_programs,
        "num_rounds": int(visits.round[-1]),
        "activity": 1.0,
    }
    if "program" in job.record.measured:
        parameters["workload"] = "markov"
    try:
        return job.network.replace(**parameters)
    except InputError as error:
        advice = "keep less with --top, or with --set num_users=, num_servers= or num_rounds="
        raise InputError(f"the network is too large: {error}; {advice}") from None


def _with_tasks(scenario: NetworkScenario, tasks: Instance, visits: Visits, job: Job) -> Grid:
    """On a map, the drawn gains are those at the scenario's `distance_m`."""
    still = scenario.replace(mobility="fixed") if job.options.has_map else scenario
    grid = draw_networks(still, np.array([job.seed], np.uint64)).grid
    at, user = visits.round[: tasks.num_tasks], visits.user[: tasks.num_tasks]
    is_measured = "program" in job.record.measured
    grid.program[at, user] = tasks.program if is_measured else grid.program[turns(user), user]
    grid.input_bits[at, user], grid.cycles[at, user] = tasks.input_bits, tasks.cycles
    grid.active[:-1] = False
    grid.active[at, user] = True
    return grid


def _source(tasks: Instance, scenario: NetworkScenario, job: Job) -> dict[str, Any]:
    """That of the tasks, with the network's own parameters and what became of the gains."""
    drawn = tasks.source["drawn"]
    if "channel_gain" in job.record.measured:
        drawn = [field for field in drawn if field != "channel_gain"]
    elif job.options.has_map:
        drawn = ["fading" if field == "channel_gain" else field for field in drawn]
    shared = {k: v for k, v in tasks.source["scenario"].items() if k != "num_tasks"}
    elsewhere = (*PARAMETERS, *NETWORK_SYSTEM_PARAMETERS)
    own = {k: v for k, v in describe(scenario).items() if k not in elsewhere}
    own["activity"] = job.network and job.network.activity
    return {**tasks.source, **vars(job.record), "drawn": drawn, "scenario": shared | own}
