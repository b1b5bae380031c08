"""The format `mec-gym-graph`. A plan is saved as a single user's is."""

from dataclasses import asdict
from typing import Any

from mec_gym.core.documents import whole_system
from mec_gym.core.files import about
from mec_gym.core.models import Format
from mec_gym.graph.model import instance as graphs
from mec_gym.graph.model.instance import TASK_COLUMNS, GraphInstance, GraphSystem, TaskGraph
from mec_gym.model.files import PROGRAM_SHAPE, program_entries
from mec_gym.model.instance import Program

_TASKS = {**{name: [float] for name in TASK_COLUMNS}, "parents": [[float]]}
_JOB = {"result_channel_gain": float, "tasks": _TASKS}
_SHAPE = {"system": dict[str, Any], "programs": [PROGRAM_SHAPE], "jobs": [_JOB]}


def _read(document: Any) -> GraphInstance:
    jobs = []
    for index, job in enumerate(document.jobs):
        with about(f"jobs[{index}]"):
            jobs.append(TaskGraph(**dict(job.tasks), result_channel_gain=job.result_channel_gain))
    system = GraphSystem(**whole_system(document.system, graphs.GRAPH_SYSTEM_PARAMETERS))
    programs = [Program(**dict(program)) for program in document.programs]
    return GraphInstance(system=system, programs=programs, jobs=jobs, source=document.source)


def _write(instance: GraphInstance) -> dict[str, Any]:
    jobs = []
    for job in instance.jobs:
        tasks = {key: getattr(job, key).tolist() for key in TASK_COLUMNS} | {"parents": job.parents}
        jobs.append({"result_channel_gain": job.result_channel_gain, "tasks": tasks})
    programs = program_entries(instance.programs)
    return {"system": asdict(instance.system), "programs": programs, "jobs": jobs}


FORMAT = Format("mec-gym-graph", _SHAPE, _read, _write)
