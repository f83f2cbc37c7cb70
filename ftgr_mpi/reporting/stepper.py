"""What the page's script needs to step through a small run."""

from html import escape
from typing import Any

from ftgr_mpi.model.faults import singly
from ftgr_mpi.reporting.drawing import shortened
from ftgr_mpi.reporting.lifelines import SPREAD, Lifelines


def legend(diagram: Lifelines) -> str:
    return "".join(
        f'<li><b style="color: {ink.colour}">{ink.glyph}</b> {escape(ink.label)}</li>'
        for ink in sorted(diagram.marks, key=lambda ink: ink.shape != "o")
        if ink.glyph
    )


def data(diagram: Lifelines) -> dict[str, Any]:
    """`column` and `row` are the pixels of a round and of a node."""
    trace_file, network = diagram.trace_file, diagram.trace_file.network
    return {
        "ids": trace_file.ids.texts(),
        "labels": list(map(shortened, trace_file.ids.texts())),
        "groupSize": network.group_size,
        "roundsPerStep": network.rounds_per_step,
        "crashes": [(fault.node, fault.round) for fault in singly(trace_file.faults)],
        "lost": list(trace_file.lost.items()),
        "colours": list(diagram.colours.items()),
        "column": max(40, min(72, 440 // trace_file.round_count), min(56, 2 * network.n + 8)),
        "row": 26 if network.n <= 12 else 20,
        "spread": SPREAD,
        "frames": [
            {
                "sendings": [sending._asdict() for sending in frame.sendings],
                "decisions": frame.decisions,
                "rows": [
                    row._asdict() | {"node": node, "state": list(row.state.items())}
                    for node, row in frame.rows
                ],
            }
            for frame in diagram.replay.frames
        ],
    }
