"""ftgr check"""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import count
from os.path import lexists
from typing import Any

import click

from ftgr_mpi.api.check import check as check_protocol
from ftgr_mpi.api.check import check_destination
from ftgr_mpi.base.errors import FtgrError
from ftgr_mpi.base.exits import Exit
from ftgr_mpi.checking import exhaustive, sampling
from ftgr_mpi.checking.result import CheckResult
from ftgr_mpi.cli import display, job, options, signals
from ftgr_mpi.cli.check_output import print_replays, print_verdict
from ftgr_mpi.cli.progress import Progress
from ftgr_mpi.files.crashes import write_crashes
from ftgr_mpi.files.output import delivering
from ftgr_mpi.network.models import MODELS
from ftgr_mpi.network.ports import KNOWLEDGE
from ftgr_mpi.protocols.registry import all_readings

_STATUSES = {"violated": Exit.VIOLATED, "inconclusive": Exit.INCONCLUSIVE}
_EXAMPLES = """\b
Examples:
  ftgr check --nodes 5 --protocol roll-call
  ftgr check --nodes 20 --protocol mine.py:Mine --random 500
"""


@click.command(epilog=_EXAMPLES)
@click.option("--nodes", type=int, required=True, metavar="N", help="The size of the clique.")
@options.protocol
@click.option("--faults", type=int, metavar="F", help="At most this many crashes.  [default: N-1]")
@click.option(
    "--model", type=click.Choice(MODELS), help="The NCC is searched at random.  [default: cc]"
)
@options.capacity
@click.option(
    "--knowledge",
    type=click.Choice(KNOWLEDGE),
    default="kt1",
    show_default=True,
    help="KT0 is searched at random.",
)
@click.option(
    "--degrees", metavar="LIST", help="One for each node, as 1,1,2.  [default: 0..N-1, and others]"
)
@click.option(
    "--reading", type=click.Choice(list(all_readings())), help="Check a broken variant instead."
)
@click.option(
    "--random",
    type=click.IntRange(1),
    metavar="RUNS",
    is_flag=False,
    flag_value=sampling.DEFAULT_RUNS,
    help="Try this many random adversaries instead of all.",
)
@click.option(
    "--seed", type=int, default=0, show_default=True, metavar="S", help="For the random search."
)
@click.option(
    "--max-states",
    type=click.IntRange(1),
    default=exhaustive.DEFAULT_BUDGET,
    show_default=True,
    metavar="COUNT",
    help="Give up as inconclusive after this many.",
)
@click.option("--crashes", metavar="FILE", help="Replay this one schedule, and tell its story.")
@click.option(
    "--save-crashes",
    metavar="FILE.json",
    help="Where a counterexample goes.  [default: counterexample.json, or a free name like it]",
)
@options.force
@options.as_json
@options.quiet
def check(
    save_crashes: str | None, force: bool, as_json: bool, quiet: bool, **arguments: Any
) -> Exit:
    """Try every adversary, or many random ones."""
    network = arguments["nodes"], arguments["model"] or "cc", arguments["knowledge"]
    # An exhaustive search's share is of --max-states, which says nothing of the time left.
    has_end = arguments["random"] or not exhaustive.covers(*network)
    with job.together() as world:
        world.on_root(partial(check_destination, save_crashes, arguments["crashes"], force))
        # Alone, a signal can also end a node's own endless loop. Ranks must stop together.
        at_once = signals.immediate() if world.size == 1 else nullcontext()
        present = partial(_present, arguments["reading"], save_crashes, force, as_json)
        try:
            with Progress(world.is_root and not quiet) as bar, at_once:
                result = check_protocol(
                    comm=world,
                    progress=lambda done, share: bar.show(
                        f"{done:,} explored", share if has_end else None
                    ),
                    stop=signals.stop_asked,
                    **arguments,
                )
        except FtgrError as error:
            if error.result:
                world.on_root(partial(present, error.result))
            raise
        world.on_root(partial(present, result))
    return _STATUSES.get(result.verdict, Exit.OK)


def _present(
    reading: str | None, path: str | None, force: bool, as_json: bool, result: CheckResult
) -> None:
    """The verdict comes before the file, so that it is not lost if that cannot be written."""
    is_saved = result.violated and (path or result.crash_file is None)
    if is_saved:
        result = replace(result, crash_file=path or _free_name())
    if as_json:
        display.print_json(result.to_dict())
    else:
        print_verdict(result, reading)
    if is_saved and result.crash_file:
        with delivering():
            write_crashes(result.crash_file, result.counterexample or [], force and bool(path))
        if not as_json:
            print_replays(result, reading)


def _free_name() -> str:
    names = (f"counterexample{f'-{number}' if number > 1 else ''}.json" for number in count(1))
    return next(name for name in names if not lexists(name))
