#!/bin/bash
# One large run. Arguments go to `ftgr run`; ftgr must be on the PATH.
#
#   sbatch --nodes=4 --ntasks=64 slurm/run.sbatch degrees.txt --adversary leader --faults 1000
#
# With --survive it needs Open MPI 5, and goes on if a rank dies.
# Each task is a rank. Writes ftgr-JOB.out, ftgr-JOB.h5 and ftgr-JOB.csv (the graph).
#
#SBATCH --job-name=ftgr-run
#SBATCH --time=01:00:00
#SBATCH --output=ftgr-%j.out
#SBATCH --open-mode=append
#SBATCH --signal=USR1@90
set -euo pipefail

plugin=${SLURM_MPI_TYPE:-$(ftgr doctor --srun-plugin)}
# From a list such as 3(x2),1. SLURM_NTASKS may be unset, or left over from the submitting shell.
tasks=$(($(sed 's/(x/*(/g; s/,/+/g' <<<"$SLURM_TASKS_PER_NODE")))
outputs=(--trace "ftgr-$SLURM_JOB_ID.h5" --graph "ftgr-$SLURM_JOB_ID.csv")
if [ "${SLURM_RESTART_COUNT:-0}" -gt 0 ]; then
    outputs+=(--force) # a requeued run starts again, over its own partial trace
fi

if [[ " $* " == *" --survive "* ]]; then
    # Only Open MPI's own launcher lets a job outlive a rank.
    exec mpiexec --with-ft ulfm -n "$tasks" ftgr run "${outputs[@]}" "$@"
fi

trap : TERM # outlive scancel, so that the ranks get time to close the trace
# When a rank aborts or dies, srun kills the rest and reports that signal. To ftgr it is status 5.
srun ${plugin:+"--mpi=$plugin"} --ntasks="$tasks" --kill-on-bad-exit \
    ftgr run "${outputs[@]}" "$@" || exit $(($? > 128 ? 5 : $?))
