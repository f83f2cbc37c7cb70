"""The entry point. Every way in which a command can end becomes one message and an exit status.

Only quick imports stand at the top, so that signals and deaths are dealt with from the start.
"""

import os
import sys
from typing import NoReturn

from ftgr_mpi.base.errors import Exit, FtgrError, InputError, Interrupted
from ftgr_mpi.base.phrases import naming_flags
from ftgr_mpi.cli.launch import signals, watchdog


def main() -> NoReturn:
    signals.install()  # a scheduler's warning can come at once
    survives = watchdog.is_surviving()
    start_watchdog = None
    if survives:
        start_watchdog = watchdog.watch_the_start()
        watchdog.watch_rank_0()
    # We do no linear algebra, and idle BLAS threads slow the start and compete with other ranks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from ftgr_mpi.cli import display
    from ftgr_mpi.cli.launch import job

    colour = display.shows_colour()
    job.begin(start_watchdog, survives)
    display.show_warnings(not {"--quiet", "-q"} & set(sys.argv))
    try:
        _carry_out(colour)
    except SystemExit as ending:
        if survives:
            job.end_surviving_job(int(ending.code or 0))
        raise


def _carry_out(colour: bool) -> NoReturn:
    from ftgr_mpi.cli.commands import NAMES, ftgr
    from ftgr_mpi.cli.launch import job

    try:
        with naming_flags():
            sys.exit(ftgr.main(prog_name="ftgr", standalone_mode=False, color=colour))
    except (Exception, KeyboardInterrupt) as error:
        status, message = _explain(error)
        if status == Exit.UNEXPECTED and os.environ.get("FTGR_TRACEBACK"):
            raise
        command = next((word for word in sys.argv[1:2] if word in NAMES), None)
        job.leave(status, message, command)
    finally:
        signals.keep_exit_status()


def _explain(error: BaseException) -> tuple[Exit, str]:
    """The exit status and the message for an error that has ended a command."""
    import click

    from ftgr_mpi.parallel.world import describe

    match error:
        case click.exceptions.NoArgsIsHelpError():
            return Exit.BAD_INPUT, error.format_message()
        case click.UsageError():
            command = error.ctx.command_path if error.ctx else "ftgr"
            return Exit.BAD_INPUT, f"ftgr: {error.format_message()} (see {command} --help)"
        case InputError():
            return Exit.BAD_INPUT, f"ftgr: {error}"
        case Interrupted():
            return Exit.INTERRUPTED, f"ftgr: {error}"
        case click.Abort() | KeyboardInterrupt():
            return Exit.INTERRUPTED, "ftgr: interrupted"
        case FtgrError():
            return Exit.VIOLATED, f"ftgr: {error}"
        case MemoryError():
            return Exit.BAD_INPUT, "ftgr: out of memory"
    return Exit.UNEXPECTED, f"ftgr: unexpected error: {describe(error)}"
