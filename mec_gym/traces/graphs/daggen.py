"""The DOT files that daggen writes."""

import contextlib
import io
from typing import Any

import networkx as nx
import pydot

from mec_gym.base.checks import number
from mec_gym.base.errors import InputError
from mec_gym.traces.options import Job

MAX_CHARACTERS = 1_000_000  # pydot needs about half a minute for so many.
_DEFAULTS = ("node", "edge", "graph")  # These statements set styles, and are no tasks.


def read_daggen(text: str, job: Job) -> Any:
    """The file's graph. Whether its nodes have an `expect_size` decides what a `size` means."""
    dot, graph = _parse(text), nx.MultiDiGraph()
    for node in dot.get_nodes():
        if node.get_name() not in _DEFAULTS:
            name = _unquoted(node.get_name())
            if "size" in graph.nodes.get(name, ()):
                raise InputError(f"task {name!r} is listed twice")
            graph.add_node(name, **node.get_attributes())
    for edge in dot.get_edges():
        parent, child = _unquoted(edge.get_source()), _unquoted(edge.get_destination())
        if unknown := [name for name in (parent, child) if name not in graph]:
            raise InputError(
                f"the edge {parent!r} -> {child!r} has {unknown[0]!r}, which is no task"
            )
        graph.add_edge(parent, child, size=edge.get("size"))
    tasks = nx.DiGraph(origins={"cycles": "size"})
    if any("expect_size" in values for values in graph.nodes.values()):
        per_bit = getattr(job.scenario, "cycles_per_bit", 0) or 1
        for name, values in graph.nodes.items():
            bits, output = (8 * _amount(values, key, name) for key in ("size", "expect_size"))
            tasks.add_node(name, cycles=per_bit * bits, input_bits=bits, output_bits=output)
        tasks.graph["origins"]["bits"] = "size and expect_size, in bytes"
        job.record.note(f"size is a task's input, and each of its bits takes {per_bit:g} cycle(s)")
    else:
        for name, values in graph.nodes.items():
            sent = [_amount(each, "size", name) for *_, each in graph.out_edges(name, data=True)]
            cycles, output = _amount(values, "size", name), 8 * max(sent, default=0)
            tasks.add_node(name, cycles=cycles, input_bits=0, output_bits=output)
        tasks.graph["origins"]["bits"] = "the edges' size, in bytes"
        job.record.note(
            "no node has an expect_size, so size is a task's cycles. Its output is the largest "
            "size of its edges, and it has no input of its own"
        )
    tasks.add_edges_from(graph.edges())
    return tasks


def _parse(text: str) -> Any:
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"a DOT file may have {MAX_CHARACTERS:,} characters; give Python a DiGraph"
        )
    # pydot prints its complaint, and returns None.
    with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.suppress(RecursionError):
        graphs = pydot.graph_from_dot_data(text)
        if graphs and len(graphs) == 1 and graphs[0].get_type() == "digraph":
            if graphs[0].get_subgraphs():
                raise InputError("it has subgraphs, which daggen does not write")
            return graphs[0]
    cause = "".join(said.getvalue().strip().splitlines()[-1:])[:200] or "it must hold one digraph"
    raise InputError(f"this is not a whole DOT file: {cause}")


def _unquoted(name: object) -> str:
    return str(name).strip('"')


def _amount(values: dict[str, Any], key: str, task: str) -> float:
    text = _unquoted(values.get(key) or "")
    try:
        amount = float(text)
    except ValueError:
        raise InputError(f"task {task!r} needs a number as a {key}, but has {text!r}") from None
    return number(f"the {key} of task {task!r}", amount)
