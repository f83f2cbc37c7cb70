"""ftgr verify"""

import click

from ftgr_mpi.base.exits import Exit
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.cli import display, job, options
from ftgr_mpi.cli.progress import Progress
from ftgr_mpi.trace import verify as verification
from ftgr_mpi.trace.reader import Trace


@click.command()
@click.argument("path", metavar="TRACE")
@options.as_json
@options.quiet
@job.alone
def verify(path: str, as_json: bool, quiet: bool) -> Exit:
    """Replay a trace, and compare every round, D' and the graph."""
    with Trace(path) as trace, Progress(not quiet) as progress:
        total = max(1, trace.round_count)
        verdict = verification.verify(
            trace, lambda number, _: progress.show(f"round {number:,}", min(1, number / total))
        )
        violations = trace.summary.violations if trace.summary else []
    rounds = counted(verdict.rounds, "round")
    if verdict.difference:
        status, text = Exit.VIOLATED, f"The trace differs from its replay: {verdict.difference}."
    elif not trace.complete:
        status, text = Exit.INCONCLUSIVE, f"The run is incomplete. So far, {rounds} match a replay."
    elif violations:
        status, text = (
            Exit.VIOLATED,
            f"The trace is true, and records a violation of {violations[0]}.",
        )
    else:
        status, text = Exit.OK, f"Verified: {rounds}, D' and the graph match a replay."
    if as_json:
        display.print_json(
            {
                "verified": status is Exit.OK,
                "complete": trace.complete,
                "rounds": verdict.rounds,
                "difference": verdict.difference,
                "violations": violations,
            }
        )
    else:
        display.print_headline(text, status is Exit.OK)
    return status
