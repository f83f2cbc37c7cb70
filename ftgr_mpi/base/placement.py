"""Where a launcher has placed this process, as far as can be told without starting MPI."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

OPEN_MPI = "Open MPI's mpirun"
HYDRA = "MPICH's or Intel MPI's mpirun"
SRUN = "srun"
# Any of these shows that some launcher is at work, though not how many processes it started.
_OTHER_RANKS = ("PMIX_RANK", "PMI_RANK", "ALPS_APP_PE", "MV2_COMM_WORLD_RANK", "MP_CHILD")
_FAULT_TOLERANCE = "OMPI_MCA_mpi_ft_enable"
_LAUNCHER_NAMES = ("mpirun", "mpiexec", "orterun", "prterun", "prted")


@dataclass(frozen=True)
class Placement:
    launcher: str = "none"
    size: int | None = 1  # None where the launcher does not say
    rank: int = 0
    ranks_on_host: int = 1
    is_tolerant: bool = False  # whether the launcher lets the job outlive a rank

    @property
    def has_company(self) -> bool:
        """Whether the launcher is known to have started other processes."""
        return (self.size or 1) > 1 or self.rank > 0 or self.ranks_on_host > 1


def find_placement() -> Placement:
    """Launchers nest, and each passes on the variables of those around it. The innermost counts."""
    # SLURM_NTASKS is no sign of srun: a plain process in a batch script has it too.
    srun_size = _number("SLURM_STEP_NUM_TASKS")
    if size := _number("OMPI_COMM_WORLD_SIZE"):
        on_host = _number("OMPI_COMM_WORLD_LOCAL_SIZE") or 1
        # What mpiexec --with-ft ulfm sets. mpi4py cannot ask the library.
        is_tolerant = os.environ.get(_FAULT_TOLERANCE, "").lower() in ("1", "true")
        return Placement(OPEN_MPI, size, _number("OMPI_COMM_WORLD_RANK"), on_host, is_tolerant)
    if on_host := _number("MPI_LOCALNRANKS"):
        return Placement(HYDRA, _number("PMI_SIZE") or None, _number("PMI_RANK", "PMI_ID"), on_host)
    if "PALS_RANKID" in os.environ and not srun_size:
        size, on_host = _number("PMI_SIZE"), _number("PALS_LOCAL_SIZE") or 1
        return Placement("Cray's mpiexec (PALS)", size or None, _number("PALS_RANKID"), on_host)
    is_pmi_from_srun = srun_size and not {"PMI_JOBID", "PALS_RANKID"}.isdisjoint(os.environ)
    if (size := _number("PMI_SIZE")) and not is_pmi_from_srun:
        return Placement("a PMI launcher", size, _number("PMI_RANK"))
    if srun_size:
        if _only_inherits_step():
            return Placement()
        on_host = len(os.environ.get("SLURM_GTIDS", "").split(","))
        return Placement(SRUN, srun_size, _number("SLURM_PROCID"), on_host)
    if any(name in os.environ for name in _OTHER_RANKS):
        return Placement("an unknown launcher", None, _number(*_OTHER_RANKS))
    return Placement()


def _only_inherits_step() -> bool:
    """Whether we were typed into the shell of `srun --pty`, or are in a job submitted from a step.

    Both have the variables of a step whose other tasks are not running this command.
    """
    may_be_typed = "SLURM_PTY_PORT" in os.environ and _number("SLURM_PROCID") == 0
    task = Path("/proc", str(_number("SLURM_TASK_PID")))
    try:
        if b".batch]" in (_parent_of(task) / "cmdline").read_bytes():  # "slurmstepd: [17.batch]"
            return True
        # Only an interactive shell gives each command a process group of its own.
        has_own_group = os.getpgid(int(task.name)) != os.getpgrp()
        return may_be_typed and has_own_group and (task / "fd/0").resolve().match("/dev/pts/*")
    except OSError:
        return may_be_typed


def find_launcher_process() -> Path | None:
    """The folder in /proc of the mpirun above us, or of its agent on this host."""
    with suppress(OSError, ValueError):
        process = Path("/proc", str(os.getppid()))
        while not (process / "comm").read_text().startswith(_LAUNCHER_NAMES):
            process = _parent_of(process)
        return process
    return None


def _parent_of(process: Path) -> Path:
    """From one process's folder in /proc to its parent's."""
    return process.with_name((process / "stat").read_text().rpartition(")")[2].split()[1])


def _number(*names: str) -> int:
    """The value of the first of these variables that holds a number, or else 0."""
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), 0)
