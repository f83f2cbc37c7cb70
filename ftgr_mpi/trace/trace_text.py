"""A whole trace, one round and one node, in words. The protocol's own come from its account."""

from html import escape
from itertools import islice
from typing import Any

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.phrases import between, counted, listed, quoted
from ftgr_mpi.crashes.faults import count_crashes, singly
from ftgr_mpi.degrees.sequence import Degrees
from ftgr_mpi.interface.account import Episode, Lines
from ftgr_mpi.interface.judging import Fate
from ftgr_mpi.interface.record import fault_of, faults_in, reached_in_step, tell_reached, victims
from ftgr_mpi.protocols.registry import DEFAULT
from ftgr_mpi.run import summary_text
from ftgr_mpi.run.summary import Summary
from ftgr_mpi.trace.replays import replay_of
from ftgr_mpi.trace.store import Store

TIMELINE_ROWS = 25
_CRASHES_TOLD = 8
_CAUSES = {
    "RUNNING": "it is still running, or was killed",
    "INTERRUPTED": "it was interrupted",
    "FAILED": "it ended in an error",
}


def describe_trace(
    store: Store, summary: Summary | None, degrees: Degrees | None
) -> tuple[str, Lines]:
    """The headline, and labelled lines."""
    settings = store.settings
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
    if store.lost:
        setup.append(("Lost", summary_text.describe_lost(store.lost, store.round_count)))
    messages = counted(sum(store.column("messages").tolist()), "message")
    return f"The run is incomplete: {_CAUSES[store.status.name]}.", [
        (
            "Network",
            summary_text.describe_network(settings.n, settings.capacity, settings.knowledge),
        ),
        *setup,
        ("Committed", f"{counted(store.round_count, 'round')}, {messages}"),
        ("Crashed", summary_text.describe_crashed(victims(store, store.faults))),
    ]


def timeline(store: Store) -> list[Episode]:
    with store.reading():
        episodes = list(store.account.timeline())
    for rank, when in store.lost.items():
        for episode in episodes:
            if episode.first_round <= when <= episode.last_round:
                episode.text += f". Rank {rank} is lost in round {when}"
    return episodes


def abridge(store: Store, episodes: list[Episode], rows: int | None = TIMELINE_ROWS) -> Lines:
    """Lines of (rounds, what happened). The middle of a long timeline becomes one line."""
    lines = [(between(each.first_round, each.last_round), each.text) for each in episodes]
    if rows is None or len(lines) <= rows:
        return lines
    head, tail = rows // 2, (rows - 1) // 2
    middle = episodes[head:-tail]
    crashes = counted(sum(len(episode.crashed) for episode in middle), "crash", "crashes")
    tallies = ", ".join([*store.account.fold(middle), crashes])
    folded = between(middle[0].first_round, middle[-1].last_round), f"… {tallies} …"
    return [*lines[:head], folded, *lines[-tail:]]


def describe_round(store: Store, row: Any) -> Lines:
    said, state = store.account.tell_round(row)
    sizes = f"{counted(row.messages, 'message')}, {counted(row.bits, 'bit')}"
    lines = [
        ("Traffic", f"{sizes}, {row.dropped:,} dropped"),
        ("Load", f"at most {row.max_sent:,} sent and {row.max_received:,} received by a node"),
    ]
    lines += [("Lost", f"rank {rank}") for rank, when in store.lost.items() if when == row.round]
    crashing, step = faults_in(store, row.round, row.round), store.network.step_of(row.round)
    for fault in islice(singly(crashing), _CRASHES_TOLD):
        reached = tell_reached(store, reached_in_step(store.network, fault, step))
        how = {
            True: f"what it said in this step reached {reached}",
            False: "it said nothing in this step",
            None: f"what it said in this step, if anything, could reach {reached}",
        }[store.account.was_speaking(fault)]
        lines.append(("Crash", f"node {store.ids.name(fault.node)}; {how}"))
    if (more := count_crashes(crashing) - _CRASHES_TOLD) > 0:
        lines.append(("Crash", f"and {more:,} more"))
    return [*said, *lines, *state]


def describe_node(store: Store, label: str) -> tuple[str, Lines, dict[str, Any]]:
    """The headline, labelled lines, and the JSON. What an incomplete trace cannot tell is None."""
    if (node := store.ids.number(label)) is None:
        raise InputError(f"{store.path}: unknown node {quoted(label)}")
    name, degree, fault = store.ids.name(node), int(store.degrees[node - 1]), fault_of(store, node)
    fate, last_round = ("crashed", fault.round) if fault else (None, None)
    kept, ending = None, f"had not crashed by round {store.round_count}"
    with store.reading():
        if store.complete:
            fate = Fate(store.of_node("fate", node)).name.lower()
            last_round = store.of_node("last_round", node) or None
            kept, ending = bool(node in store.kept), "never halted"
        life = store.account.life(node, fault, kept)
        place, why = _doubt(store, node, kept) or (
            f" is {'in' if kept else 'not in'} D'.",
            life.why,
        )
        replay = None if store.protocol else replay_of(store)
        state = replay.last_row(node).state if replay else {}
    lines = [
        ("Asked for", f"degree {degree}"),
        ("Fate", f"{fate} in round {last_round}" if last_round else ending),
        *[("Lost", f"with rank {r}") for r in store.lost if fault and store.died_with(r, fault)],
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


def _doubt(store: Store, node: int, kept: bool | None) -> tuple[str, str] | None:
    """A protocol's reasons hold only if all survivors halted with one D'."""
    if kept is None:
        return "", "the run is incomplete, so D' is not known"
    fates = store.read("nodes/fate")
    if not (fates == Fate.HALTED).any():
        return "", "no node halted, so there is no D'"
    holder = store.ids.name(int((fates == Fate.HALTED).argmax()) + 1)
    place = f" is {'in' if kept else 'not in'} the D' of node {holder}."
    if (fates == Fate.RUNNING).any():
        return place, "some survivors never halted, so no D' was agreed on"
    if store.read("result/agreement"):
        return None
    if not (replay := replay_of(store)):
        return place, f"the survivors disagree, and the trace holds only the D' of node {holder}"
    views = replay.views()
    keeping, dropping = (
        store.ids.names([v for v in sorted(views) if (node in views[v]) == side])
        for side in (True, False)
    )
    if keeping and dropping:
        sides = f"kept by {listed(keeping)}; dropped by {listed(dropping)}"
        return " is in the D' of only some survivors.", f"the survivors disagree on it: {sides}"
    return place, f"all survivors {'keep' if kept else 'drop'} it, but they do not agree on D'"
