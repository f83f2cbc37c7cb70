"""A whole trace, one round and one node, in words. The protocol's own come from its account."""

from html import escape
from itertools import islice
from typing import Any

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import between, counted, listed, quoted
from ftgr_mpi.model.degrees import Degrees
from ftgr_mpi.model.faults import count_crashes, singly
from ftgr_mpi.model.judging import Fate
from ftgr_mpi.model.narration import (
    Episode,
    Lines,
    fault_of,
    faults_in,
    tell_reach,
    victims,
)
from ftgr_mpi.protocols.registry import DEFAULT
from ftgr_mpi.run import summary_text
from ftgr_mpi.run.summary import Summary
from ftgr_mpi.trace.replay import replay_of
from ftgr_mpi.trace.trace_file import TraceFile

TIMELINE_ROWS = 25
_CRASHES_TOLD = 8
_CAUSES = {
    "RUNNING": "it is still running, or was killed",
    "INTERRUPTED": "it was interrupted",
    "FAILED": "it ended in an error",
}


def describe_trace(
    trace_file: TraceFile, summary: Summary | None, degrees: Degrees | None
) -> tuple[str, Lines]:
    """The headline, and labelled lines."""
    settings = trace_file.settings
    setup = []
    if settings.reading:
        setup.append(("Reading", f"{settings.reading}, which is wrong on purpose"))
    if settings.adversary:
        budget = "" if settings.faults is None else f", {counted(settings.faults, 'fault')}"
        setup.append(("Adversary", f"{settings.adversary}{budget}, seed {settings.seed}"))
    if summary is not None:
        facts = summary_text.facts(summary, degrees)
        place = [label for label, _ in facts].index("Crashed")
        return summary_text.headline(summary), [*facts[:place], *setup, *facts[place:]]
    if settings.protocol != DEFAULT:
        setup.insert(0, ("Protocol", settings.protocol))
    if trace_file.lost:
        setup.append(("Lost", summary_text.describe_lost(trace_file.lost, trace_file.round_count)))
    messages = counted(sum(trace_file.column("messages").tolist()), "message")
    return f"The run is incomplete: {_CAUSES[trace_file.status.name]}.", [
        (
            "Network",
            summary_text.describe_network(settings.n, settings.capacity, settings.knowledge),
        ),
        *setup,
        ("Committed", f"{counted(trace_file.round_count, 'round')}, {messages}"),
        ("Crashed", summary_text.describe_crashed(victims(trace_file, trace_file.faults))),
    ]


def timeline(trace_file: TraceFile) -> list[Episode]:
    with trace_file.reading():
        episodes = list(trace_file.narrator.timeline())
    for rank, when in trace_file.lost.items():
        for episode in episodes:
            if episode.first_round <= when <= episode.last_round:
                episode.text += f". Rank {rank} is lost in round {when}"
    return episodes


def abridge(
    trace_file: TraceFile, episodes: list[Episode], rows: int | None = TIMELINE_ROWS
) -> Lines:
    """Lines of (rounds, what happened). The middle of a long timeline becomes one line."""
    lines = [(between(each.first_round, each.last_round), each.text) for each in episodes]
    if rows is None or len(lines) <= rows:
        return lines
    head, tail = rows // 2, (rows - 1) // 2
    middle = episodes[head:-tail]
    crashes = counted(sum(len(episode.crashed) for episode in middle), "crash", "crashes")
    tallies = ", ".join([*trace_file.narrator.fold(middle), crashes])
    folded = between(middle[0].first_round, middle[-1].last_round), f"… {tallies} …"
    return [*lines[:head], folded, *lines[-tail:]]


def describe_round(trace_file: TraceFile, row: Any) -> Lines:
    said, state = trace_file.narrator.tell_round(row)
    sizes = f"{counted(row.messages, 'message')}, {counted(row.bits, 'bit')}"
    lines = [
        ("Traffic", f"{sizes}, {row.dropped:,} dropped"),
        ("Load", f"at most {row.max_sent:,} sent and {row.max_received:,} received by a node"),
    ]
    lines += [
        ("Lost", f"rank {rank}") for rank, when in trace_file.lost.items() if when == row.round
    ]
    crashing, step = (
        faults_in(trace_file, row.round, row.round),
        trace_file.network.step_of(row.round),
    )
    for fault in islice(singly(crashing), _CRASHES_TOLD):
        reached = tell_reach(trace_file, fault, step)
        how = {
            True: f"what it said in this step reached {reached}",
            False: "it said nothing in this step",
            None: f"what it said in this step, if anything, could reach {reached}",
        }[trace_file.narrator.was_speaking(fault)]
        lines.append(("Crash", f"node {trace_file.ids.name(fault.node)}; {how}"))
    if (more := count_crashes(crashing) - _CRASHES_TOLD) > 0:
        lines.append(("Crash", f"and {more:,} more"))
    return [*said, *lines, *state]


def describe_node(trace_file: TraceFile, label: str) -> tuple[str, Lines, dict[str, Any]]:
    """The headline, labelled lines, and the JSON. What an incomplete trace cannot tell is None."""
    if (node := trace_file.ids.number(label)) is None:
        raise InputError(f"{trace_file.path}: unknown node {quoted(label)}")
    name, degree, fault = (
        trace_file.ids.name(node),
        int(trace_file.degrees[node - 1]),
        fault_of(trace_file, node),
    )
    fate, last_round = ("crashed", fault.round) if fault else (None, None)
    kept, ending = None, f"had not crashed by round {trace_file.round_count}"
    with trace_file.reading():
        if trace_file.complete:
            fate = Fate(trace_file.of_node("fate", node)).name.lower()
            last_round = trace_file.of_node("last_round", node) or None
            kept, ending = bool(node in trace_file.kept), "never halted"
        life = trace_file.narrator.life(node, fault, kept)
        place, why = _doubt(trace_file, node, kept) or (
            f" is {'in' if kept else 'not in'} D'.",
            life.why,
        )
        replay = None if trace_file.protocol else replay_of(trace_file)
        state = replay.last_row(node).state if replay else {}
    lines = [
        ("Asked for", f"degree {degree}"),
        ("Fate", f"{fate} in round {last_round}" if last_round else ending),
        *[
            ("Lost", f"with rank {r}")
            for r in trace_file.lost
            if fault and trace_file.died_with(r, fault)
        ],
        *life.lines,
        *[("Last state", f"{heading}: {text}") for heading, text in state.items()],
        ("Why", why),
    ]
    figures = {"node": name, "degree": degree, "fate": fate, "last_round": last_round}
    return f"Node {name}{place}", lines, figures | life.details | {"kept": kept, "why": why}


def as_html(lines: Lines) -> str:
    """Rows of a table. The classes stop a notebook from reading a $ as mathematics."""
    cells = '<th>{}</th><td style="text-align:left">{}</td>'
    row = f'<tr class="tex2jax_ignore mathjax_ignore">{cells}</tr>\n'
    return "".join(row.format(*map(escape, line)) for line in lines)


def _doubt(trace_file: TraceFile, node: int, kept: bool | None) -> tuple[str, str] | None:
    """A protocol's reasons hold only if all survivors halted with one D'."""
    if kept is None:
        return "", "the run is incomplete, so D' is not known"
    fates = trace_file.read("nodes/fate")
    if not (fates == Fate.HALTED).any():
        return "", "no node halted, so there is no D'"
    holder = trace_file.ids.name(int((fates == Fate.HALTED).argmax()) + 1)
    place = f" is {'in' if kept else 'not in'} the D' of node {holder}."
    if (fates == Fate.RUNNING).any():
        return place, "some survivors never halted, so no D' was agreed on"
    if trace_file.read("result/agreement"):
        return None
    if not (replay := replay_of(trace_file)):
        return place, f"the survivors disagree, and the trace holds only the D' of node {holder}"
    views = replay.views()
    keeping, dropping = (
        trace_file.ids.names([v for v in sorted(views) if (node in views[v]) == side])
        for side in (True, False)
    )
    if keeping and dropping:
        sides = f"kept by {listed(keeping)}; dropped by {listed(dropping)}"
        return " is in the D' of only some survivors.", f"the survivors disagree on it: {sides}"
    return place, f"all survivors {'keep' if kept else 'drop'} it, but they do not agree on D'"
