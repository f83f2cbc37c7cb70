"""JSON with nodes and links, as NetworkX, D3, Cytoscape, vis.js and graphology write it."""

from typing import Any

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.column_names import find_ends
from ftgr_mpi.files.readers.formats.numbered import declared_graph
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.literals import as_cell
from ftgr_mpi.files.readers.records import is_list
from ftgr_mpi.files.readers.source import Pairs
from ftgr_mpi.files.readers.table import normalize
from ftgr_mpi.model.graph import Graph, without_mirrors

_ID_KEYS = ("id", "key", "name", "label")


def find_parts(value: Any) -> dict[str, Any] | None:
    """The object that has the nodes and the links, if the value is such a graph."""
    if not isinstance(value, Pairs):
        return None
    parts: Any = {key.lower(): part for key, part in value if isinstance(part, list)}
    if is_list(elements := parts.get("elements")):  # Cytoscape may mix both in one list
        links: Any = [item for item in elements if "source" in _members(item)]
        return {
            "nodes": [item for item in elements if "source" not in _members(item)],
            "links": links,
        }
    nodes = parts.get("nodes", parts.get("vertices"))
    links = parts.get("links") or parts.get("edges", parts.get("adjacency", parts.get("links")))
    if isinstance(nodes, list) and is_list(links):
        return {"nodes": nodes, "adjacency" if links is parts.get("adjacency") else "links": links}
    inner = parts.get("elements", parts.get("graph"))
    return find_parts(inner)


def read_node_link(source: Input) -> Graph:
    if (parts := find_parts(source.literal)) is None:
        raise InputError(f"{source.name}: expected a JSON object with nodes, and links or edges")
    keys = _node_keys(parts["nodes"])
    position = {key: index for index, key in enumerate(keys)}
    if "adjacency" in parts:
        if len(parts["adjacency"]) != len(keys) or not all(map(is_list, parts["adjacency"])):
            raise InputError(f"{source.name}: expected a list of neighbours for each node")
        pairs = [
            (key, other)
            for key, near in zip(keys, parts["adjacency"], strict=True)
            for other in near
        ]
    else:
        pairs = [_ends(source, link, number) for number, link in enumerate(parts["links"], 1)]
    ends = [
        _members(end).get("id") if isinstance(end, Pairs) else end for pair in pairs for end in pair
    ]
    is_named = not any(map(str.isdecimal, keys)) or "id" not in _members(parts["nodes"][0])
    if (
        is_named
        and all(type(end) is int for end in ends)
        and any(str(end) not in position for end in ends)
    ):
        position = {str(index): index for index in range(len(keys))}  # as early D3 has it
        source.details.append("links by position from 0")
    for index, end in enumerate(map(as_cell, ends)):
        if end not in position:
            raise InputError(
                f"{source.name}, link {index // 2 + 1}: there is no node {quoted(end)}"
            )
    graph = declared_graph(source, keys, [], [position[as_cell(end)] for end in ends])
    return Graph(graph.ids, without_mirrors(graph.ends)) if "adjacency" in parts else graph


def _members(item: Any) -> dict[str, Any]:
    """Cytoscape keeps them under "data"."""
    members = {normalize(key): value for key, value in item} if isinstance(item, Pairs) else {}
    return _members(members.get("data")) | members if members else {}


def _node_keys(nodes: list[Any]) -> list[str]:
    if isinstance(nodes, Pairs):
        return [key for key, _ in nodes]
    if not all(isinstance(node, Pairs) for node in nodes):
        return list(map(as_cell, nodes))
    members = list(map(_members, nodes))
    for key in _ID_KEYS:
        names = [as_cell(node.get(key)) for node in members]
        if any(names) and (key == "id" or len(set(names) - {""}) == len(names)):
            return names
    return list(map(str, range(len(nodes))))


def _ends(source: Input, link: Any, number: int) -> tuple[Any, Any]:
    if is_list(link) and len(link) > 1:
        return link[0], link[1]
    members = _members(link)
    if not (names := find_ends(list(members))):
        raise InputError(f"{source.name}, link {number}: expected a source and a target")
    return members[names[0]], members[names[1]]
