"""The DOT files that daggen writes."""

import contextlib
import io
from typing import Any

import networkx as nx
import pydot

from mec_gym.core.checks import number
from mec_gym.core.errors import InputError
from mec_gym.traces.options import Job

MAX_CHARACTERS = 1_000_000  # pydot needs about half a minute for so many.
_DEFAULTS = ("node", "edge", "graph")  # These statements set styles, and are no tasks.
_END = "end_of_the_file"
_SUBGRAPHS = "it has subgraphs, which daggen does not write; give each task and edge its own line"


def read_daggen(text: str, job: Job) -> Any:
    """The file's graph. Whether its nodes have an `expect_size` decides what a `size` means."""
    dot, graph = _parse(text), nx.DiGraph(origins={"cycles": "the nodes' size"})
    for node in dot.get_nodes():
        if node.get_name() not in _DEFAULTS:
            if (name := _unquoted(node.get_name())) in graph:
                raise InputError(f"task {name!r} is listed twice")
            graph.add_node(name, **{k: _unquoted(v) for k, v in node.get_attributes().items()})
    has_outputs = any("expect_size" in values for values in graph.nodes.values())
    sent = dict.fromkeys(graph, 0.0)
    for edge in dot.get_edges():
        if not all(isinstance(end, str) for end in (edge.get_source(), edge.get_destination())):
            raise InputError(_SUBGRAPHS)
        parent, child = _unquoted(edge.get_source()), _unquoted(edge.get_destination())
        owner = f"the edge {parent!r} -> {child!r}"
        if unknown := [name for name in (parent, child) if name not in graph]:
            raise InputError(f"{owner} has {unknown[0]!r}, but no line gives that task a size")
        graph.add_edge(parent, child)
        if not has_outputs:
            sent[parent] = max(sent[parent], _take(edge.get_attributes(), "size", owner))
    per_bit = getattr(job.scenario, "cycles_per_bit", 0) or 1
    for name, values in graph.nodes.items():
        size = _take(values, "size", f"task {name!r}")
        if has_outputs:
            output = _take(values, "expect_size", f"task {name!r}")
            values.update(cycles=per_bit * 8 * size, input_bits=8 * size, output_bits=8 * output)
        else:
            values |= {"cycles": size, "input_bits": 0, "output_bits": 8 * sent[name]}
    if has_outputs:
        graph.graph["origins"]["bits"] = "the nodes' size and expect_size, in bytes"
        graph.graph["origins"]["cycles"] += f", assuming {per_bit:g} cycle(s) for each of its bits"
        job.consulted.add("cycles_per_bit")
    else:
        graph.graph["origins"]["bits"] = "the edges' size, in bytes"
        job.record.note(
            "no node has an expect_size, so size is a task's cycles. Its output is the largest "
            "size of its edges, and it has no input of its own"
        )
    return graph


def _parse(text: str) -> Any:
    """pydot stops silently at the first text that it cannot read, so a last graph marks the end."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"a DOT file may have {MAX_CHARACTERS:,} characters; give Python a DiGraph"
        )
    graphs = None
    with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.suppress(RecursionError):
        graphs = pydot.graph_from_dot_data("\n".join([*text.splitlines(), f"digraph {_END} {{}}"]))
    if not graphs:  # It has printed its complaint.
        cause = "".join(said.getvalue().strip().splitlines()[-1:])[:200]
        raise InputError(f"this is not a whole DOT file: {cause or 'it is nested too deeply'}")
    if [each.get_name() for each in graphs[1:]] != [_END] or graphs[0].get_type() != "digraph":
        raise InputError("a DOT file must hold one digraph, and nothing after its closing brace")
    if graphs[0].get_subgraphs():
        raise InputError(_SUBGRAPHS)
    return graphs[0]


def _unquoted(name: object) -> str:
    return str(name).strip('"')


def _take(values: dict[str, Any], key: str, owner: str) -> float:
    """Remove an attribute, and return it as a number."""
    text = _unquoted(values.pop(key, ""))
    try:
        amount = float(text)
    except ValueError:
        raise InputError(f"{owner} needs a number as its own {key}, but has {text!r}") from None
    return number(f"the {key} of {owner}", amount)
