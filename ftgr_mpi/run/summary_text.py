"""A summary in words, for the terminal and the report alike."""

from ftgr_mpi.base.phrases import counted, listed
from ftgr_mpi.degrees.ids import Id
from ftgr_mpi.run.summary import Summary


def headline(summary: Summary) -> str:
    if summary.violations:
        return "The run failed its own checks."
    survivors = summary.n - len(summary.crashed)
    who = "The one survivor holds" if survivors == 1 else f"All {survivors:,} survivors agree on"
    if summary.realizable:
        return f"{who} D', and it is realizable."
    return (
        f"{who} D'. It is unrealizable{'' if summary.edge_count is None else ', and was repaired'}."
    )


def facts(summary: Summary) -> list[tuple[str, str]]:
    """Labelled lines."""
    excluded = summary.excluded
    network = describe_network(summary.n, summary.capacity, summary.knowledge)
    lacking = f"left out: {listed(excluded)}" if excluded else "none left out"
    steps = "" if summary.steps == summary.rounds else f" in {summary.steps:,} steps"
    cost = [counted(summary.messages, "message"), counted(summary.bits, "bit")]
    lines = [
        ("Network", f"{network}, on {counted(summary.ranks, 'rank')}"),
        ("Crashed", describe_crashed(summary.crashed)),
        ("D'", f"{counted(summary.n - len(excluded), 'node')}; {lacking}"),
        ("Cost", f"{summary.rounds:,} rounds{steps}, {', '.join(cost)}"),
    ]
    if summary.capacity is not None:
        load = f"at most {summary.max_sent} sent and {summary.max_received} received"
        lines.append(("Load", f"{load} by a node in a round; {summary.dropped:,} dropped"))
    if summary.reason:
        before = "realizable before the crashes" if summary.input_realizable else "unrealizable too"
        lines.append(("Why", f"{summary.reason}; the input was {before}"))
    elif not summary.input_realizable:
        lines.append(("Input", "was unrealizable before the crashes"))
    lines += _graph_facts(summary)
    lines += [("Violated", violation) for violation in summary.violations]
    return lines + [("Hint", hint) for hint in _hints(summary)]


def describe_network(n: int, capacity: int | None, knowledge: str) -> str:
    model = "Congested Clique" if capacity is None else f"NCC with a cap of {capacity}"
    return f"{counted(n, 'node')}, {model}, {knowledge.upper()}"


def describe_crashed(crashed: list[Id]) -> str:
    return f"{counted(len(crashed), 'node')}: {listed(crashed)}" if crashed else "none"


def _graph_facts(summary: Summary) -> list[tuple[str, str]]:
    if summary.edge_count is None or summary.components is None:
        return []
    size = f"{counted(summary.edge_count, 'edge')}, {counted(summary.components, 'component')}"
    if summary.crashed:
        size += f"; {counted(summary.edges_to_crashed or 0, 'edge')} to crashed nodes that D' kept"
    lines = [("Graph", size)]
    if summary.shortfall:
        short = [f"node {node} by {missing}" for node, missing in summary.shortfall.items()]
        lines.append(("Short", listed(short, limit=5)))
    if summary.why_disconnected:
        fewest = f"the fewest components possible is {summary.fewest_components:,}"
        lines.append(("Apart", f"cannot be connected: {summary.why_disconnected}; {fewest}"))
    return lines


def _hints(summary: Summary) -> list[str]:
    if summary.edge_count is None:
        return ["--repair builds the largest graph within these degrees"] * summary.agreement
    fewest = summary.fewest_components or 0
    if (summary.components or 0) > fewest:
        return [f"--connected gives {counted(fewest, 'component')} with the same degrees"]
    return []
