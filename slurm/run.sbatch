#!/bin/bash
# One large run. Arguments go to `ftgr run`; ftgr must be on the PATH.
#
#   sbatch --nodes=4 --ntasks=64 slurm/run.sbatch degrees.txt --adversary leader --faults 1000
#
# Writes ftgr-JOB.out, ftgr-JOB.h5 and ftgr-JOB.csv (the graph).
#
#SBATCH --job-name=ftgr-run
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --output=ftgr-%j.out
#SBATCH --open-mode=append
#SBATCH --signal=USR1@90
set -euo pipefail

plugin=${SLURM_MPI_TYPE:-$(ftgr doctor --srun-plugin)}
outputs=(--trace "ftgr-$SLURM_JOB_ID.h5" --graph "ftgr-$SLURM_JOB_ID.csv")
if [ "${SLURM_RESTART_COUNT:-0}" -gt 0 ]; then
    outputs+=(--force) # a requeued run starts again, over its own partial trace
fi

trap : TERM # outlive scancel, so that the ranks get time to close the trace
srun ${plugin:+"--mpi=$plugin"} ftgr run "${outputs[@]}" "$@"
