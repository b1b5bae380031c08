"""WfFormat 1.5, in which WfCommons publishes recorded workflows."""

from collections import Counter, defaultdict
from typing import Any

import networkx as nx
import pydantic

from mec_gym.core.documents import parse_json, validate
from mec_gym.core.errors import InputError
from mec_gym.traces.options import Job

# The fields are named as in the file, and those that are not listed here are not read.


class _Part(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="ignore", strict=True, allow_inf_nan=False)


class _Task(_Part):
    id: str
    name: str
    parents: list[str]
    children: list[str] = pydantic.Field(default_factory=list)
    inputFiles: list[str] = pydantic.Field(default_factory=list)
    outputFiles: list[str] = pydantic.Field(default_factory=list)


class _File(_Part):
    id: str
    sizeInBytes: pydantic.NonNegativeFloat


class _Run(_Part):
    id: str
    runtimeInSeconds: pydantic.NonNegativeFloat
    command: dict[str, Any] = pydantic.Field(default_factory=dict)


class _Specification(_Part):
    tasks: list[_Task]
    files: list[_File] = pydantic.Field(default_factory=list)


class _Execution(_Part):
    tasks: list[_Run]


class _Workflow(_Part):
    specification: _Specification
    execution: _Execution


class _Document(_Part):
    workflow: _Workflow


def read_wfformat(text: bytes, job: Job) -> Any:
    """The workflow's graph. A task's files are added up into its input and its output."""
    data = parse_json(text)
    version = data.get("schemaVersion")
    if str(version) in ("1.0", "1.1", "1.2", "1.3", "1.4"):
        raise InputError(
            f"this is WfFormat {version}, and 1.5 is read; the repository wfcommons/WfFormat has "
            "a script that migrates it"
        )
    workflow = validate(data, _Document).workflow
    tasks = _by_id(workflow.specification.tasks, "task")
    runs = _by_id(workflow.execution.tasks, "executed task")
    if lacking := [name for name in tasks if name not in runs]:
        raise InputError(f"task {lacking[0]!r} has no runtime in workflow.execution.tasks")
    # Nextflow records a whole script as the program, and names its tasks after their process.
    programs = [str(runs[name].command.get("program", "")) for name in tasks]
    are_names = all(len(program.split()) == 1 for program in programs)
    graph = nx.DiGraph(origins={"program": "command.program" if are_names else "the tasks' names"})
    for (name, task), program in zip(tasks.items(), programs, strict=True):
        duration_s = runs[name].runtimeInSeconds
        graph.add_node(name, program=program if are_names else task.name, duration_s=duration_s)
    for name, task in tasks.items():
        for kin, others in (("parent", task.parents), ("child", task.children)):
            if unknown := [each for each in others if each not in tasks]:
                raise InputError(f"task {name!r} has the {kin} {unknown[0]!r}, which is no task")
        graph.add_edges_from((parent, name) for parent in task.parents)
        graph.add_edges_from((name, child) for child in task.children)
    _add_up_files(graph, tasks, _by_id(workflow.specification.files, "file"), job)
    graph.graph["origins"] |= {"cycles": "runtimeInSeconds", "bits": "the files' sizeInBytes"}
    return graph


def _by_id(items: list[Any], kind: str) -> dict[str, Any]:
    """A file may be listed twice, if both entries agree."""
    found = {item.id: item for item in items}
    counts = Counter(item.id for item in items)
    for item in items:
        if counts[item.id] > 1 and (kind != "file" or item != found[item.id]):
            raise InputError(f"the {kind} {item.id!r} is listed twice")
    return found


def _add_up_files(graph: Any, tasks: dict[str, _Task], files: dict[str, _File], job: Job) -> None:
    makers = defaultdict(list)
    for name, task in tasks.items():
        if unknown := [each for each in (*task.inputFiles, *task.outputFiles) if each not in files]:
            raise InputError(f"task {name!r} has the file {unknown[0]!r}, whose size is not listed")
        for file in dict.fromkeys(task.outputFiles):
            makers[file].append(name)

    def bits(names: list[str]) -> float:
        return 8 * sum(files[name].sizeInBytes for name in dict.fromkeys(names))

    is_per_task = getattr(job.scenario, "transfers", "") == "per-task"
    read, passed = 0.0, 0.0
    for name, task in tasks.items():
        for file in task.inputFiles:
            if len(makers[file]) == 1 and makers[file][0] not in (name, *graph.pred[name]):
                graph.add_edge(makers[file][0], name)
                job.record.note("a task that reads another's file became its child, if it was not")
        own = [file for file in task.inputFiles if graph.pred[name].keys().isdisjoint(makers[file])]
        graph.nodes[name]["input_bits"] = bits(task.inputFiles if is_per_task else own)
        graph.nodes[name]["output_bits"] = bits(task.outputFiles)
        read += bits(task.inputFiles) - bits(own)
        passed += sum(bits(tasks[parent].outputFiles) for parent in graph.pred[name])
    graph.graph["shares"] = read, passed
    job.record.note(
        "a task's output is all of its output files, and its input is "
        + ("all of its input files" if is_per_task else "those input files that no parent makes")
        + ". A file that several tasks read as input counts for each"
    )
