"""The format `mec-gym-graph`."""

from dataclasses import asdict
from typing import Any

from mec_gym.core.documents import as_source, whole_system
from mec_gym.core.files import about, check_format
from mec_gym.graph.model.instance import (
    GRAPH_SYSTEM_PARAMETERS,
    TASK_COLUMNS,
    GraphInstance,
    GraphSystem,
    TaskGraph,
)
from mec_gym.model.instance import PROGRAM_FIELDS, Program

FORMAT = "mec-gym-graph"
VERSION = 1


def document_of(instance: GraphInstance) -> dict[str, Any]:
    """The JSON object of an instance."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "system": asdict(instance.system),
        "programs": [{k: getattr(each, k) for k in PROGRAM_FIELDS} for each in instance.programs],
        "jobs": [
            {
                "result_channel_gain": job.result_channel_gain,
                "tasks": {k: getattr(job, k).tolist() for k in TASK_COLUMNS}
                | {"parents": job.parents},
            }
            for job in instance.jobs
        ],
    }


def instance_of(data: dict[str, Any]) -> GraphInstance:
    """The instance that a file's JSON object describes."""
    check_format(data, FORMAT, VERSION)
    from mec_gym.graph.model.instance_schema import GraphDocument
    from mec_gym.model.instance_schema import validate

    document, jobs = validate(data, GraphDocument), []
    for index, job in enumerate(document.jobs):
        with about(f"jobs[{index}]"):
            jobs.append(TaskGraph(**dict(job.tasks), result_channel_gain=job.result_channel_gain))
    system: Any = whole_system(document.system, GRAPH_SYSTEM_PARAMETERS)
    return GraphInstance(
        system=GraphSystem(**system),
        programs=[Program(**dict(program)) for program in document.programs],
        jobs=jobs,
        source=as_source(document.source),
    )
