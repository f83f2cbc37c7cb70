"""ftgr sweep"""

import re
from collections.abc import Collection
from pathlib import Path

import click

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.base.exits import Exit
from ftgr_mpi.base.numbers import quoted
from ftgr_mpi.base.phrases import counted
from ftgr_mpi.cli import display, job, options, signals
from ftgr_mpi.cli.progress import Progress
from ftgr_mpi.crashes.strategies import STRATEGIES
from ftgr_mpi.files.output import check_distinct, check_writable
from ftgr_mpi.network.models import MODELS
from ftgr_mpi.scenario.settings import check_choice
from ftgr_mpi.sweeping.plan import FAMILIES, Point, deal, make_plan, parse_numbers
from ftgr_mpi.sweeping.runner import run_points
from ftgr_mpi.sweeping.table import Row, SweepTable, point_of, write_csv


@click.command(context_settings={"show_default": True})
@click.option(
    "--output",
    "-o",
    required=True,
    metavar="FILE.h5",
    help="The table. Runs already in it are kept, and not run again.",
)
@click.option("--nodes", default="16,64,256", metavar="LIST", help="Values of n.")
@click.option(
    "--faults", default="0,1,2,4,8", metavar="LIST", help="Values of f; f ≥ n is skipped."
)
@click.option("--model", default="cc,ncc", metavar="LIST", help="Network models.")
@click.option("--adversary", default=",".join(STRATEGIES), metavar="LIST", help="Adversaries.")
@click.option("--family", default="regular", metavar="LIST", help="regular or power-law degrees.")
@click.option("--degree", default="4", metavar="LIST", help="Mean degrees.")
@click.option("--seeds", default="0", metavar="LIST", help="Seeds.")
@click.option("--shard", metavar="I/N", help="Run only share I of N, counted from 0; then --merge.")
@click.option("--merge", is_flag=True, help="Run nothing: gather finished runs into the table.")
@click.option("--csv", metavar="FILE", help="Also write the table as CSV.")
@options.figures
@options.figure_format
@options.force
@options.as_json
@options.quiet
def sweep(
    output: str,
    shard: str | None,
    merge: bool,
    csv: str | None,
    figures: str | None,
    figure_format: str,
    force: bool,
    as_json: bool,
    quiet: bool,
    **axes: str,
) -> Exit:
    """Measure a grid of runs, and draw them against the bounds.

    A LIST has commas and ranges, as in 0,2,10..20. Run the same command again to resume.
    """
    table = SweepTable(output)
    plan: list[Point] = []
    figure_paths: dict[str, Path] = {}

    def prepare() -> list[Point]:
        """The runs that this job has to make."""
        if shard is not None and (merge or csv or figures):
            raise InputError("--shard goes without --merge, --csv and --figures: merge afterwards")
        check_distinct([output, csv], inputs=[])
        check_writable(output, force=True)
        if csv is not None:
            check_writable(csv, force)
        finished = table.finished()
        if merge and not finished:
            raise InputError(f"{output}: there are no finished runs to merge")
        if not merge:
            plan.extend(_plan(axes))
        ours = plan if shard is None else _share(plan, shard)
        if figures is not None:
            from ftgr_mpi.reporting import drawing
            from ftgr_mpi.sweeping.figures import FIGURE_NAMES

            figure_paths.update(drawing.figure_paths(figures, FIGURE_NAMES, figure_format, force))
        if not merge:
            table.note_plan(plan)
        return [point for point in ours if point not in finished]

    def export(rows: list[Row]) -> list[str]:
        if csv:
            write_csv(csv, rows, force)
        saved = []
        if figure_paths:
            from ftgr_mpi.reporting import drawing
            from ftgr_mpi.sweeping.figures import draw_sweep

            saved = drawing.save_figures(draw_sweep(rows), figure_paths, force)
        return [str(path) for path in (csv, *saved) if path]

    def conclude(fresh: list[Row]) -> Exit:
        missing, rows, written = len(todo) - len(fresh), fresh, [str(table.parts)]
        if shard is None:
            planned = table.planned()
            finished = table.finished() | {point_of(row): row for row in fresh}
            missing = len((planned if merge else set(plan)) - finished.keys())
            rows = [finished[point] for point in sorted(finished)]
            table.write(rows)
            if planned <= finished.keys():
                table.clear_parts()
            written = [output, *([] if missing else export(rows))]
        failed = [point_of(row) for row in rows if not row["passed"]]
        _print(len(rows), len(fresh), missing, failed, written, as_json)
        if missing:
            return Exit.INCONCLUSIVE if merge else Exit.INTERRUPTED
        return Exit.VIOLATED if failed else Exit.OK

    with job.together() as world:
        todo = world.from_root(prepare)
        with Progress(world.is_root and not quiet) as bar:

            def show(done: int, share: int) -> None:
                bar.show(f"run {done:,} of this rank's {share:,}", done / share)

            mine = deal(todo, world.rank, world.size)
            rows = world.on_each(lambda: run_points(mine, table, show, signals.stop_asked))
        fresh = [row for theirs in world.collect(rows) for row in theirs]
        return world.from_root(lambda: conclude(fresh))


def _plan(axes: dict[str, str]) -> list[Point]:
    def names(option: str, choices: Collection[str]) -> list[str]:
        chosen = re.split(r"[,\s]+", axes[option].strip())
        for name in chosen:
            check_choice(option, name, choices)
        return chosen

    return make_plan(
        parse_numbers(axes["nodes"], "--nodes", lowest=1),
        parse_numbers(axes["faults"], "--faults"),
        names("model", MODELS),
        names("adversary", STRATEGIES),
        names("family", FAMILIES),
        parse_numbers(axes["degree"], "--degree"),
        parse_numbers(axes["seeds"], "--seeds"),
    )


def _share(plan: list[Point], shard: str) -> list[Point]:
    parts = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", shard)
    if not parts or int(parts[1]) >= int(parts[2]):
        raise InputError(f"--shard {quoted(shard)} must be I/N with 0 ≤ I < N, such as 0/4")
    return deal(plan, int(parts[1]), int(parts[2]))


def _print(
    runs: int, new: int, missing: int, failed: list[Point], written: list[str], as_json: bool
) -> None:
    if as_json:
        failures = [point._asdict() for point in failed]
        display.print_json({"runs": runs, "new": new, "missing": missing, "failed": failures})
        return
    if missing:
        headline = f"Incomplete: {counted(missing, 'run')} to go. Run the sweep again to resume."
    elif failed:
        headline = f"{counted(len(failed), 'run')} failed a check or exceeded a bound."
    else:
        headline = "Every run passed its checks, within the bounds."
    display.print_headline(headline, not missing and not failed)
    lines = [
        ("Runs", f"{runs:,}, of which {new:,} new"),
        *(("Violated", str(p)) for p in failed[:8]),
    ]
    display.print_lines(lines + [("Wrote", path) for path in written])
