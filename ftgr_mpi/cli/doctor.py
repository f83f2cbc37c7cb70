"""`ftgr doctor`, which shows how MPI and HDF5 are set up and tests an exchange among the ranks."""

import platform
import time
from collections import Counter

import click
import numpy as np

from ftgr_mpi.base.errors import Exit
from ftgr_mpi.base.phrases import listed
from ftgr_mpi.base.placement import find_placement
from ftgr_mpi.cli import display, options
from ftgr_mpi.cli.launch import job
from ftgr_mpi.parallel.launcher import shared_memory_shortage, suitable_srun_plugin
from ftgr_mpi.parallel.world import World
from ftgr_mpi.version import __version__

_ROUNDS = 200
_EXAMPLES = """\b
Examples:
  mpirun -n 2 ftgr doctor
  srun --mpi="$(ftgr doctor --srun-plugin)" --ntasks=2 ftgr doctor
"""


@click.command(epilog=_EXAMPLES)
@click.option("--srun-plugin", is_flag=True, help="Print just the value for srun --mpi=.")
@options.as_json
def doctor(srun_plugin: bool, as_json: bool) -> Exit:
    """Show the MPI and HDF5 set-up, and try an exchange."""
    if srun_plugin:
        click.echo(suitable_srun_plugin())
        return Exit.OK
    import h5py

    with job.together() as world:
        hosts = Counter(world.allgather(platform.node()))
        is_intact, seconds = _try_exchange(world)
        is_intact = all(world.allgather(is_intact))
    findings = {
        "ftgr_mpi": __version__,
        "python": platform.python_version(),
        "mpi": world.library,
        "launcher": find_placement().launcher,
        "ranks": world.size,
        "hosts": dict(hosts),
        "hdf5": h5py.version.hdf5_version,
        "h5py": h5py.__version__,
        "exchange_ok": is_intact,
    }
    if world.is_root and as_json:
        display.print_json(findings)
    elif world.is_root:
        speed = (
            f"intact, {seconds * 1e6:.0f} µs a round" if world.size > 1 else "within one process"
        )
        absent = "no library loads, so jobs run as one process; the [mpich] extra brings one"
        shortage = shared_memory_shortage(find_placement(), world.library)
        display.print_headline("Ready." if is_intact else "MPI garbles data here.", is_intact)
        display.print_lines(
            [
                ("ftgr-mpi", f"{__version__} on Python {findings['python']}"),
                ("MPI", absent if world.library == World.library else world.library),
                ("Launcher", find_placement().launcher),
                ("Ranks", str(world.size)),
                ("Hosts", listed([f"{host} ({ranks})" for host, ranks in hosts.items()])),
                ("HDF5", f"{findings['hdf5']}, through h5py {findings['h5py']}"),
                ("Exchange", speed if is_intact else "FAILED"),
                *([("Warning", shortage)] if shortage else []),
            ]
        )
    return Exit.OK if is_intact else Exit.BAD_INPUT


def _try_exchange(world: World) -> tuple[bool, float]:
    """Whether all data arrived intact, and the seconds that a round took.

    In each round, every rank sends every rank the row (round, sender, receiver).
    """
    number, peer = np.divmod(np.arange(_ROUNDS * world.size), world.size)
    own = np.full_like(peer, world.rank)
    counts = np.ones((_ROUNDS, world.size), dtype=np.int64)
    started = time.perf_counter()
    received, _ = world.exchange(np.column_stack([number, own, peer]), counts)
    seconds = (time.perf_counter() - started) / _ROUNDS
    return np.array_equal(received, np.column_stack([number, peer, own])), seconds
