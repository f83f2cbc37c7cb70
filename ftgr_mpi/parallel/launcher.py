"""Finding out how this process was launched, and refusing a launch that went wrong."""

import os
import warnings
from dataclasses import dataclass

from ftgr_mpi.base.errors import InputError
from ftgr_mpi.parallel.world import World

# Innermost launcher first. SLURM_NTASKS is no sign: a plain process in a batch script has it too.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("a PMI launcher (MPICH's mpirun, or srun --mpi=pmi2)", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


@dataclass(frozen=True)
class Launcher:
    name: str = "none"
    size: int = 1
    rank: int = 0


def find_launcher() -> Launcher:
    for name, size_variable, rank_variable in _LAUNCHERS:
        size, rank = os.environ.get(size_variable, ""), os.environ.get(rank_variable, "")
        if size.isdecimal():
            return Launcher(name, int(size), int(rank) if rank.isdecimal() else 0)
    return Launcher()


def join_world() -> World:
    """Start MPI. With no library and no launcher, the world is this one process."""
    launcher = find_launcher()
    library = _load_library()
    if library is None:
        problem = "no MPI library loads"
        remedy = "Load your site's MPI module, or install the [mpich] extra and use its mpirun."
    else:
        from ftgr_mpi.parallel import mpi

        if _would_abort_on_start(mpi.library_build()):
            problem = f"{library} cannot start under it"
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "suspicious MPI execution")  # refused below
                world = mpi.start()
            if world.size > 1 or launcher.size == 1:
                return world
            problem = f"{library} sees a world of 1, so each would run the whole job"
        remedy = (
            "Use the mpirun that belongs to this library, or srun --mpi=pmi2 for MPICH and "
            "srun --mpi=pmix for Open MPI."
        )
    if launcher.size == 1:
        return World()
    raise InputError(f"{launcher.name} started {launcher.size} processes, but {problem}. {remedy}")


def _would_abort_on_start(build: str) -> bool:
    """An MPICH built without PMIx, as the wheel is, dies inside MPI_Init under a PMIx launcher."""
    is_pmix_offered = "PMIX_NAMESPACE" in os.environ and "MPIR_CVAR_PMI_VERSION" not in os.environ
    return is_pmix_offered and build.startswith("MPICH") and "pmix" not in build.lower()


def suitable_srun_plugin() -> str:
    """What `srun --mpi=` needs for our MPI; empty where the site's default is the best guess."""
    library = _load_library() or ""
    if library.startswith("Open MPI"):
        return "pmix"
    return "pmi2" if library.startswith("MPICH") else ""


def _load_library() -> str | None:
    """Load MPI without starting it, and return its name."""
    try:
        from ftgr_mpi.parallel.mpi import library_name
    except (ImportError, RuntimeError):  # mpi4py reports a missing library as the latter
        return None
    return library_name()


def world_of(comm: object) -> World:
    """The world of a caller's communicator. Without one, MPI is left alone."""
    if comm is None:
        return World()
    if isinstance(comm, World):
        return comm
    if not hasattr(comm, "Get_rank"):
        raise InputError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
    from ftgr_mpi.parallel.mpi import MpiWorld

    return MpiWorld(comm)
