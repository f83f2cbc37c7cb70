"""The entry point: every way that a command can end becomes one message and an exit status."""

import os
import sys
from contextlib import suppress
from typing import NoReturn

from ftgr_mpi.base.errors import Exit, FtgrError, InputError, Interrupted
from ftgr_mpi.base.phrases import naming_flags
from ftgr_mpi.cli.launch import signals, watchdog


def main() -> NoReturn:
    signals.install()  # before the slow imports: a scheduler's warning can come at once
    if not watchdog.is_surviving():
        _carry_out()
    starting, rank_0 = watchdog.over_the_start(), watchdog.over_rank_0()
    try:
        _carry_out(starting)
    except SystemExit as ending:
        for each in filter(None, (starting, rank_0)):
            each.dismiss()
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(int(ending.code or 0))  # MPI's own shutdown can wait for a dead rank for ever


def _carry_out(starting: watchdog.Watchdog | None = None) -> NoReturn:
    # We do no linear algebra, and idle BLAS threads slow the start and compete with other ranks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import click

    from ftgr_mpi.cli import display
    from ftgr_mpi.cli.commands import ftgr
    from ftgr_mpi.cli.launch import job, terminal
    from ftgr_mpi.parallel.world import describe

    colour = terminal.shows_colour()
    job.begin(starting)
    display.show_warnings(not {"--quiet", "-q"} & set(sys.argv))
    try:
        with naming_flags():
            sys.exit(ftgr.main(prog_name="ftgr", standalone_mode=False, color=colour))
    except click.exceptions.NoArgsIsHelpError as error:
        job.leave(Exit.BAD_INPUT, error.format_message())
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "ftgr"
        job.leave(Exit.BAD_INPUT, f"ftgr: {error.format_message()} (see {command} --help)")
    except InputError as error:
        job.leave(Exit.BAD_INPUT, f"ftgr: {error}")
    except Interrupted as error:
        job.leave(Exit.INTERRUPTED, f"ftgr: {error}")
    except (click.Abort, KeyboardInterrupt):
        job.leave(Exit.INTERRUPTED, "ftgr: interrupted")
    except FtgrError as error:
        job.leave(Exit.VIOLATED, f"ftgr: {error}")
    except MemoryError:
        job.leave(Exit.BAD_INPUT, "ftgr: out of memory")
    except Exception as error:
        if os.environ.get("FTGR_TRACEBACK"):
            raise
        job.leave(Exit.UNEXPECTED, f"ftgr: unexpected error: {describe(error)}")
    finally:
        signals.keep_exit_status()
