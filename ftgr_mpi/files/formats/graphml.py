"""GraphML, read with the standard library's streaming parser."""

from xml.parsers import expat

from ftgr_mpi.base.arrays import Ints
from ftgr_mpi.base.errors import InputError
from ftgr_mpi.degrees.ids import Ids, labels_from_text, sort_labels
from ftgr_mpi.files.source import Source


def parse_graphml(source: Source, text: str) -> tuple[Ids, Ints]:
    parser = expat.ParserCreate(namespace_separator=" ")
    blank_lines = text.count("\n", 0, len(text) - len(text.lstrip()))
    mentions: dict[str, list[tuple[str, int]]] = {"id": [], "source": [], "target": []}

    def refuse(what: str) -> None:
        raise InputError(f"{source.line(parser.CurrentLineNumber + blank_lines)}: {what}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        if namespace and "graphml.graphdrawing" not in namespace:
            return
        if name == "hyperedge":
            refuse("hyperedges have no degrees to realize")
        for key in {"node": ["id"], "edge": ["source", "target"]}.get(name, []):
            if key not in attributes:
                refuse(f"the {name} has no {key}")
            mentions[key].append((attributes[key], parser.CurrentLineNumber + blank_lines))

    parser.StartElementHandler = start
    parser.EntityDeclHandler = lambda *_: refuse("XML entity declarations are not read")
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        line = source.line(error.lineno + blank_lines)
        raise InputError(f"{line}: not valid XML: {expat.ErrorString(error.code)}") from None
    every = mentions["source"] + mentions["target"] + mentions["id"]
    labels = labels_from_text([label for label, _ in every])
    ids, _, numbers = sort_labels(labels, lambda index: source.line(every[index][1]))
    return ids, numbers[: 2 * len(mentions["source"])].reshape(2, -1).T
