"""ftgr run"""

from pathlib import Path
from typing import Any

import click

from ftgr_mpi.api.read import read_degrees
from ftgr_mpi.api.realize import realize
from ftgr_mpi.base.errors import InputError, Interrupted
from ftgr_mpi.base.exits import Exit
from ftgr_mpi.cli import display, job, options, reading, signals
from ftgr_mpi.cli.progress import Progress
from ftgr_mpi.crashes.strategies import STRATEGIES
from ftgr_mpi.degrees.sequence import Degrees, ids_of
from ftgr_mpi.files.graphs import check_graph_output
from ftgr_mpi.files.output import check_distinct, check_writable, partial_path
from ftgr_mpi.network.models import MODELS
from ftgr_mpi.network.ports import KNOWLEDGE
from ftgr_mpi.realization.overlay import SHAPES
from ftgr_mpi.run import summary_text
from ftgr_mpi.run.result import Result


@click.command()
@click.argument("source", metavar="INPUT")
@reading.options
@options.protocol
@click.option(
    "--model", type=click.Choice(MODELS), default="cc", show_default=True, help="The network."
)
@options.capacity
@click.option(
    "--knowledge",
    type=click.Choice(KNOWLEDGE),
    default="kt1",
    show_default=True,
    help="kt0 hides who is at the end of a link.",
)
@click.option("--crashes", metavar="FILE", help="A crash schedule, as JSON or CSV.")
@click.option("--adversary", type=click.Choice(list(STRATEGIES)), help="Who picks the crashes.")
@click.option("--faults", type=int, metavar="F", help="How many nodes the adversary may crash.")
@click.option(
    "--seed",
    type=int,
    default=0,
    show_default=True,
    metavar="S",
    help="For adversaries, samples and ports.",
)
@click.option(
    "--repair", is_flag=True, help="If D' is unrealizable, build the largest graph within it."
)
@click.option("--connected", is_flag=True, help="Build a graph with the fewest components.")
@click.option(
    "--shape",
    type=click.Choice(SHAPES),
    default=SHAPES[0],
    show_default=True,
    help="Which of the graphs with these degrees to build.",
)
@click.option("--reading", metavar="NAME", help="Run a broken variant, to replay a counterexample.")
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
    **settings: Any,
) -> Exit:
    """Agree on the degrees despite crashes, and build the overlay.

    INPUT holds degrees as text, CSV, JSON or .npy, gzipped or not; - is stdin.
    """

    how_to_read = {keyword: settings.pop(keyword) for keyword in reading.KEYWORDS}

    def prepare() -> Degrees:
        if source == "-" == settings["crashes"]:
            raise InputError("the degrees and the crashes cannot both come from stdin")
        outputs = [graph, trace, trace and partial_path(trace), save_crashes]
        check_distinct(outputs, inputs=[source, settings["crashes"]])
        if save_crashes is not None:
            check_writable(save_crashes, force)
        with signals.immediate():
            degrees = read_degrees(source, **how_to_read)
        if graph is not None:
            check_graph_output(graph, ids_of(degrees), force)
        for text in () if quiet else degrees.notes:
            display.note(text)
        return degrees

    def deliver(result: Result) -> None:
        wrote_graph = graph is not None and result.edge_count is not None
        if save_crashes:
            result.save_crashes(save_crashes, force=force)
        if graph and wrote_graph:
            result.save_graph(graph, force=force)
        if as_json:
            display.print_json(result.to_dict())
        else:
            written = [path for path in (wrote_graph and graph, trace, save_crashes) if path]
            display.print_headline(summary_text.headline(result), not result.violations)
            display.print_lines(summary_text.facts(result) + [("Wrote", path) for path in written])
        if graph and not wrote_graph:
            stale = "still holds an earlier graph" if Path(graph).exists() else "was not written"
            display.note(f"there is no graph, so {graph} {stale}")

    with job.together() as world:
        degrees = world.on_root(prepare)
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
                    **settings,
                )
            except Interrupted as error:
                if trace:
                    error.args = (f"{error}; the rounds so far are in {partial_path(trace)}",)
                raise
        world.on_root(lambda: deliver(result))
    return Exit.VIOLATED if result.violations else Exit.OK
