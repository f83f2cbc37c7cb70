"""A trace's verdict and its single rounds, in words."""

from ftgr_mpi.base.phrases import counted
from ftgr_mpi.run import summary_text
from ftgr_mpi.trace.reader import Round, Trace, store_of
from ftgr_mpi.trace.timeline import reached_in_step, tell_reached

_CRASHES_TOLD = 8
_CAUSES = {
    "running": "it is still running, or was killed",
    "interrupted": "it was interrupted",
    "failed": "it ended in an error",
}


def describe_trace(trace: Trace) -> tuple[str, list[tuple[str, str]]]:
    """The headline, and labelled lines."""
    settings = store_of(trace).settings
    setup = []
    if settings.adversary:
        budget = "" if settings.faults is None else f", {counted(settings.faults, 'fault')}"
        setup.append(("Adversary", f"{settings.adversary}{budget}, seed {settings.seed}"))
    if settings.reading:
        setup.append(("Reading", f"{settings.reading}, which is wrong on purpose"))
    if trace.summary is not None:
        network, *rest = summary_text.facts(trace.summary)
        return summary_text.headline(trace.summary), [network, *setup, *rest]
    crashed = [crash.node for crash in trace.crashes]
    messages = counted(int(trace.column("messages").sum()), "message")
    return f"The run is incomplete: {_CAUSES[trace.status]}.", [
        (
            "Network",
            summary_text.describe_network(settings.n, settings.capacity, settings.knowledge),
        ),
        *setup,
        ("Committed", f"{counted(trace.round_count, 'round')}, {messages}"),
        ("Crashed", summary_text.describe_crashed(crashed)),
    ]


def describe_round(trace: Trace, row: Round) -> list[tuple[str, str]]:
    store = store_of(trace)
    says = {
        "faulty": f"keep {row.entry_node}, with degree {row.entry_degree}",
        "smite": f"drop {row.entry_node}",
    }.get(row.active_says or "", row.active_says)
    sizes = f"{counted(row.messages, 'message')}, {counted(row.bits, 'bit')}"
    roles = ("listening", "active", "exiting", "halted", "crashed")
    crashing = [fault for fault in store.faults if fault.round == row.round]
    lines = [
        ("Active", f"node {row.active_node} says {says}" if says else "nobody"),
        ("Traffic", f"{sizes}, {row.dropped:,} dropped"),
        ("Load", f"at most {row.max_sent:,} sent and {row.max_received:,} received by a node"),
    ]
    for fault in crashing[:_CRASHES_TOLD]:
        reached = tell_reached(store, reached_in_step(store.settings.network, fault, row.step))
        name = store.ids.name(fault.node)
        lines.append(
            ("Crash", f"node {name}; what it said in this step, if anything, reached {reached}")
        )
    if more := crashing[_CRASHES_TOLD:]:
        lines.append(("Crash", f"and {len(more):,} more"))
    return [
        *lines,
        ("Then", ", ".join(f"{getattr(row, role):,} {role}" for role in roles)),
        ("Pending", f"{counted(row.pending, 'entry', 'entries')} on all faulty-lists"),
    ]
