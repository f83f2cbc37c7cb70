"""GraphML and GEXF, which spell nodes and edges alike, read with a streaming XML parser."""

from xml.parsers import expat

import numpy as np

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.spellings import number_nodes
from ftgr_mpi.model.graph import Graph
from ftgr_mpi.model.ids import first_repeat


def read_xml_graph(source: Input) -> Graph:
    text = source.text()
    parser = expat.ParserCreate(namespace_separator=" ")
    blank_lines = text.count("\n", 0, len(text) - len(text.lstrip()))
    mentions: dict[str, list[tuple[str, int]]] = {"id": [], "source": [], "target": []}
    own_namespace, depth, graphs, has_labels = "", 0, 0, False

    def refuse(what: str) -> None:
        raise InputError(f"{source.line(parser.CurrentLineNumber + blank_lines)}: {what}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal own_namespace, depth, graphs, has_labels
        namespace, _, name = tag.rpartition(" ")
        if (depth := depth + 1) == 1:
            own_namespace = namespace
            if name not in ("graphml", "gexf", "graph"):
                refuse(f"this is XML, but {quoted(name)} is neither GraphML nor GEXF")
        if namespace not in ("", own_namespace):
            return
        if name == "hyperedge":
            refuse("hyperedges have no degrees to realize")
        if name == "graph" and depth == 2 and (graphs := graphs + 1) > 1:
            refuse("the file holds several graphs; keep one")
        for key in {"node": ["id"], "edge": ["source", "target"]}.get(name, []):
            if key not in attributes:
                refuse(f"the {name} has no {key}")
            mentions[key].append((attributes[key], parser.CurrentLineNumber + blank_lines))
        if name == "node":
            has_labels |= attributes.get("label", attributes["id"]) != attributes["id"]
        elif name == "key" and attributes.get("for") == "node":
            has_labels |= attributes.get("attr.name") in ("name", "label")

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = lambda *_: refuse("XML entity declarations are not read")
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        line = source.line(error.lineno + blank_lines)
        raise InputError(f"{line}: not valid XML: {expat.ErrorString(error.code)}") from None
    if has_labels:
        source.details.append("nodes by id and not by name or label")
    return _graph(source, mentions["id"], mentions["source"] + mentions["target"])


def _graph(source: Input, nodes: list[tuple[str, int]], ends: list[tuple[str, int]]) -> Graph:
    every = nodes + ends

    def note(index: int, what: str) -> None:
        source.notes.append(f"{source.line(every[index][1])}: {quoted(every[index][0])} {what}")

    texts = [label for label, _ in every]
    ids, numbers = number_nodes(source, texts, lambda index: source.line(every[index][1]))
    is_declared = np.zeros(len(ids) + 1, dtype=np.bool_)
    is_declared[numbers[: len(nodes)]] = True
    if is_declared.sum() < len(nodes):
        note(first_repeat(numbers), "is declared again, and was read as one node; rename one")
    if not is_declared[1:].all():
        note(int(is_declared[numbers].argmin()), "is not declared, and was added; check its id")
    return Graph(ids, numbers[len(nodes) :].reshape(2, -1).T)
