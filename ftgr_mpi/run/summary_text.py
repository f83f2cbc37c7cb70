"""A summary in words, for the terminal, the report and notebooks alike."""

from html import escape

from ftgr_mpi.base.phrases import counted, listed, option
from ftgr_mpi.model.degrees import Degrees
from ftgr_mpi.model.ids import Id
from ftgr_mpi.overlay.construction import HAVEL_HAKIMI, RANDOM, mixing_helps
from ftgr_mpi.overlay.quality import Quality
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


def gist(summary: Summary) -> str:
    """One short line, at any size."""
    parts = [counted(summary.n, "node"), f"{len(summary.crashed):,} crashed"]
    parts += [
        counted(summary.rounds, "round"),
        "realizable" if summary.realizable else "unrealizable",
    ]
    if summary.edge_count is not None:
        parts.append(counted(summary.edge_count, "edge"))
    if summary.survivor_components is not None:
        parts.append(f"survivors in {counted(summary.survivor_components, 'piece')}")
    if summary.violations:
        parts.append(counted(len(summary.violations), "violation"))
    return ", ".join(parts)


def as_html(summary: Summary) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
        for label, text in facts(summary)
    )
    # The classes keep a notebook from reading the dollar signs in IDs as mathematics.
    return (
        f"<p><b>{escape(headline(summary))}</b></p>"
        f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'
    )


def facts(summary: Summary, degrees: Degrees | None = None) -> list[tuple[str, str]]:
    """Labelled lines. A hint about the shape needs D', which a Result brings by itself."""
    degrees = getattr(summary, "degrees", degrees)
    excluded = summary.excluded
    network = describe_network(summary.n, summary.capacity, summary.knowledge)
    lacking = f"left out: {listed(excluded)}" if excluded else "none left out"
    steps = "" if summary.steps == summary.rounds else f" in {counted(summary.steps, 'step')}"
    cost = [counted(summary.messages, "message"), counted(summary.bits, "bit")]
    lines = [
        ("Network", f"{network}, on {counted(summary.ranks, 'rank')}"),
        ("Crashed", describe_crashed(summary.crashed)),
        ("D'", f"{counted(summary.n - len(excluded), 'node')}; {lacking}"),
        ("Cost", f"{counted(summary.rounds, 'round')}{steps}, {', '.join(cost)}"),
    ]
    if summary.protocol != Summary.protocol:
        size = "" if summary.congest else ", outside CONGEST: its messages may be long"
        lines.insert(1, ("Protocol", summary.protocol + size))
    if summary.lost_ranks:
        lost = dict(zip(summary.lost_ranks, summary.lost_rounds, strict=False))
        lines.insert(1, ("Lost", describe_lost(lost, summary.rounds)))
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
    return lines + [("Hint", hint) for hint in _hints(summary, degrees)]


def describe_network(n: int, capacity: int | None, knowledge: str) -> str:
    model = "Congested Clique" if capacity is None else f"NCC with a cap of {capacity}"
    return f"{counted(n, 'node')}, {model}, {knowledge.upper()}"


def describe_lost(lost: dict[int, int], rounds: int) -> str:
    when = {
        rank: f"in round {at:,}" if at <= rounds else "after the last round"
        for rank, at in lost.items()
    }
    return listed([f"rank {rank} {time}" for rank, time in when.items()])


def describe_crashed(crashed: list[Id]) -> str:
    return f"{counted(len(crashed), 'node')}: {listed(crashed)}" if crashed else "none"


def _graph_facts(summary: Summary) -> list[tuple[str, str]]:
    if summary.edge_count is None or summary.components is None:
        return []
    size = f"{counted(summary.edge_count, 'edge')}, {counted(summary.components, 'component')}"
    if summary.shape == RANDOM:
        size += ", mixed at random"
    if summary.crashed:
        size += f"; {counted(summary.edges_to_crashed or 0, 'edge')} to crashed nodes that D' kept"
    lines = [("Graph", size)]
    if summary.crashed and (pieces := summary.survivor_components):
        apart = f"the survivors alone are in {counted(pieces, 'piece')}"
        if pieces > 1:
            apart += f"; the largest holds {percent(summary.largest_piece_share or 0)} of them"
        lines.append(("Pieces", apart))
    if summary.shortfall:
        short = [f"node {node} by {missing}" for node, missing in summary.shortfall.items()]
        lines.append(("Short", listed(short, limit=5)))
    if summary.why_disconnected:
        fewest = f"the fewest components possible is {summary.fewest_components:,}"
        lines.append(("Apart", f"cannot be connected: {summary.why_disconnected}; {fewest}"))
    return lines


def _hints(summary: Summary, degrees: Degrees | None) -> list[str]:
    if summary.violations:
        return []
    if summary.edge_count is None:
        return [f"{option('repair', True)} builds the largest graph within these degrees"]
    hints = []
    fewest = summary.fewest_components or 0
    if (summary.components or 0) > fewest:
        connected = option("connected", True)
        hints.append(f"{connected} gives {counted(fewest, 'component')} with the same degrees")
    is_split = (summary.survivor_components or 0) > (summary.components or 0)
    if summary.shape == HAVEL_HAKIMI and degrees and mixing_helps(degrees.array, is_split):
        hints.append(
            f"{option('shape', RANDOM)} mixes the same degrees, which tends to shorten the mean "
            "path and to hold more of the survivors together"
        )
    return hints


def quality_facts(quality: Quality) -> list[tuple[str, str]]:
    """Labelled lines."""
    if quality.mean_distance is None:
        hops = "no measured pair of nodes is joined"
    else:
        longest = f"{'at least ' * quality.sampled}{quality.diameter:,}"
        hops = f"{quality.mean_distance:,.2f} on average, and the diameter is {longest}"
        if quality.reachable_share < 1:
            hops += f", among the {percent(quality.reachable_share)} of pairs that are joined"
    if quality.sampled:
        hops += f" (sampled from {quality.sources:,} of {quality.nodes:,} nodes)"
    held = ", ".join(
        f"{percent(quality.largest_piece[failed])} after {failed:.0%}" for failed in (0.1, 0.3, 0.5)
    )
    return [
        ("Hops", hops),
        ("Failures", f"as nodes fail at random, the largest piece holds of the rest: {held}"),
    ]


def percent(share: float) -> str:
    """Only nothing is 0%, and only everything is 100%."""
    if 0 < share < 0.001:
        return "under 0.1%"
    return f"{100 * (min(share, 0.999) if share < 1 else 1):.1f}".removesuffix(".0") + "%"
