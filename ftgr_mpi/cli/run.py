"""ftgr run"""

import re
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click

from ftgr_mpi.api.read import read_degrees
from ftgr_mpi.api.realize import realize
from ftgr_mpi.base.errors import Exit, InputError, Interrupted
from ftgr_mpi.cli import display, options
from ftgr_mpi.cli.launch import job, signals
from ftgr_mpi.cli.progress import Progress
from ftgr_mpi.files.graphs import check_graph_output
from ftgr_mpi.files.output import check_distinct, check_writable, delivering, partial_path
from ftgr_mpi.model.degrees import Degrees, ids_of
from ftgr_mpi.model.network import KNOWLEDGE, MODELS
from ftgr_mpi.model.strategies import STRATEGIES
from ftgr_mpi.overlay.construction import SHAPES
from ftgr_mpi.run import summary_text
from ftgr_mpi.run.result import Result

_EXAMPLES = """\b
Examples:
  mpirun -n 2 ftgr run degrees.txt --adversary early --faults 10 --repair --graph g.csv
  ftgr run network.graphml --from-graph --protocol roll-call --model ncc --trace t.h5
"""


class _Outputs(NamedTuple):
    graph: str | None
    trace: str | None
    crashes: str | None
    force: bool


def _parse_kills(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[int, int]:
    kills: dict[int, int] = {}
    for text in texts:
        if not (parts := re.fullmatch(r"([0-9]{1,18})@([0-9]{1,18})", text)):
            raise click.BadParameter(f"{text!r} is not RANK@ROUND, such as 1@3.")
        if int(parts[1]) in kills:
            raise click.BadParameter(f"rank {int(parts[1])} can die only once.")
        kills[int(parts[1])] = int(parts[2])
    return kills


@click.command(epilog=_EXAMPLES, context_settings={"show_default": True})
@click.argument("source", metavar="INPUT")
@options.input_options
@options.protocol
@click.option(
    "--model",
    type=click.Choice(MODELS),
    default="cc",
    help="cc: a node may write to all others in a round. ncc: only to --capacity of them.",
)
@options.capacity
@click.option(
    "--knowledge",
    type=click.Choice(KNOWLEDGE),
    default="kt1",
    help="kt0 hides who is at the end of a link.",
)
@click.option("--crashes", metavar="FILE", help="A crash schedule, as JSON or CSV.")
@click.option("--adversary", type=click.Choice(list(STRATEGIES)), help="Who picks the crashes.")
@click.option("--faults", type=int, metavar="F", help="How many nodes the adversary may crash.")
@click.option("--seed", default=0, metavar="S", help="For adversaries, samples, links and shapes.")
@click.option("--repair", is_flag=True, help="If no graph fits D', build the largest within it.")
@click.option("--connected", is_flag=True, help="Build a graph with the fewest components.")
@click.option(
    "--shape",
    type=click.Choice(SHAPES),
    default=SHAPES[0],
    help="The paper's graph, or a well-mixed one with the same degrees.",
)
@click.option("--reading", metavar="NAME", help="Run a broken variant, to replay a counterexample.")
@click.option("--survive", is_flag=True, help="Go on if a rank dies. Needs mpiexec --with-ft ulfm.")
@click.option(
    "--kill-rank",
    metavar="RANK@ROUND",
    multiple=True,
    callback=_parse_kills,
    help="Have a rank kill itself as a round begins. May be repeated.",
)
@click.option("--graph", metavar="FILE", help="Write the graph: .edgelist, .csv, .graphml or .npy.")
@click.option("--trace", metavar="FILE.h5", help="Write the HDF5 trace.")
@click.option("--save-crashes", metavar="FILE.json", help="Write the crashes that happened.")
@options.force
@options.as_json
@options.quiet
def run(
    source: str,
    graph: str | None,
    trace: str | None,
    save_crashes: str | None,
    force: bool,
    as_json: bool,
    quiet: bool,
    **keywords: Any,
) -> Exit:
    """Agree on the degrees despite crashes, and build the overlay.

    INPUT says how many neighbours each node wants, its degree; or with --from-graph it is a graph
    whose degrees are taken. - is stdin. The nodes that survive agree on D': the degrees of all
    survivors, and of those crashed nodes that were heard in time. The overlay is a graph with
    exactly the degrees in D'.

    \b
    An adversary picks which nodes crash, when, and whom their last messages reach:
      early    all in round 1, each reaching half of the nodes
      random   seeded victims, rounds and receivers, all through the run
      leader   half in round 1, then whoever leads, in the middle of a broadcast
      slowest  those that make the run longest
    """
    how_to_read = {keyword: keywords.pop(keyword) for keyword in options.INPUT_OPTIONS}
    outputs = _Outputs(graph, trace, save_crashes, force)
    with job.together() as world:
        degrees = world.on_root(
            partial(_read, source, how_to_read, keywords["crashes"], outputs, quiet)
        )
        with Progress(world.is_root and not quiet) as progress:
            try:
                result = realize(
                    degrees,
                    comm=world,
                    trace=trace,
                    force=force,
                    progress=lambda number, done: progress.show(f"round {number:,}", done),
                    stop=signals.stop_asked,
                    share_graph=False,
                    **keywords,
                )
            except Interrupted as error:
                if trace and "saved itself" not in str(error):
                    error.args = (f"{error}; the rounds so far are in {partial_path(trace)}",)
                raise
        world.on_root(partial(_deliver, result, outputs, as_json, quiet))
    return Exit.VIOLATED if result.violations else Exit.OK


def _read(
    source: str, how_to_read: dict[str, Any], crashes: str | None, outputs: _Outputs, quiet: bool
) -> Degrees:
    """Read INPUT, and make sure before the run that the outputs can be written."""
    if source == "-" == crashes:
        raise InputError("the degrees and the crashes cannot both come from stdin")
    graph, trace, saved, force = outputs
    check_distinct([graph, trace, trace and partial_path(trace), saved], inputs=[source, crashes])
    if saved is not None:
        check_writable(saved, force)
    with signals.immediate():
        degrees = read_degrees(source, **how_to_read)
    if graph is not None:
        check_graph_output(graph, ids_of(degrees), force, degrees.array)
    for text in () if quiet else degrees.notes:
        display.note(text)
    return degrees


def _deliver(result: Result, outputs: _Outputs, as_json: bool, quiet: bool) -> None:
    graph, trace, crashes, force = outputs
    has_graph = result.edge_count is not None
    with delivering():
        if crashes:
            result.save_crashes(crashes, force=force)
        note = result.save_graph(graph, force=force) if graph and has_graph else None
    if as_json:
        display.print_json(result.to_dict())
    else:
        written = [("Wrote", path) for path in (has_graph and graph, trace, crashes) if path]
        display.print_headline(summary_text.headline(result), not result.violations)
        display.print_lines(summary_text.facts(result) + written)
    if note and not quiet:
        display.note(note)
    if graph and not has_graph:
        stale = "still holds an earlier graph" if Path(graph).exists() else "was not written"
        display.note(f"there is no graph, so {graph} {stale}")
