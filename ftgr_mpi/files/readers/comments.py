"""Comments that may be more than comments: rows whose first ID starts with a mark, and counts."""

import re

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import quoted
from ftgr_mpi.files.readers.cells import COMMENT_MARKS, ID_OR_COMMENT, MARKED_ID
from ftgr_mpi.files.readers.input import Input
from ftgr_mpi.files.readers.sheet import TextSheet
from ftgr_mpi.model.ids import Ids

# Not the sizes that some collections put first, nor the heading that NetworkX writes.
_ROW_LIKE = re.compile(rf"\n(?!%\d+ \d+ \d+\n|#.*\n# GMT )({MARKED_ID}.*)")
_NODE_COUNT = re.compile(r"^# Nodes: ([0-9]{1,18})\b", re.MULTILINE)  # as SNAP has it


def doubt_comments(source: Input, ids: Ids, widths: set[int]) -> None:
    """`ids` are those that were read, from rows of these widths."""
    if not isinstance(source.sheet, TextSheet):
        return
    if (count := _NODE_COUNT.search(source.opening)) and int(count[1]) != len(ids):
        source.notes.append(
            f"{source.line_at(source.opening, count.start())}: {int(count[1]):,} nodes are "
            f"announced, but {len(ids):,} are listed; the file is not whole, or leaves out "
            "isolated nodes"
        )
    text = "\n" + source.text()
    for comment in _ROW_LIKE.finditer(text) if any(m[0] in text for m in COMMENT_MARKS) else ():
        first, *others = source.sheet.split(comment[1])
        is_unlike = ids.are_machine_integers and not "".join(others[:1]).isdecimal()
        if is_unlike or len(others) + 1 not in widths:
            continue
        place = source.line(text.count("\n", 0, comment.start(1)))
        labels = others if ids.are_machine_integers else others + ids.texts()
        if any(label.startswith(first[0]) for label in labels):
            raise InputError(f"{place}: {quoted(first)} {ID_OR_COMMENT}")
        source.notes.append(
            f"{place}: {quoted(comment[1])} and any like it were skipped as comments; to make one "
            "a row, put its first ID in double quotes"
        )
        return
