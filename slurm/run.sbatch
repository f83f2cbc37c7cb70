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
#SBATCH --signal=B:USR1@90
set -euo pipefail

# The warning goes through the launcher: sent to the job's steps, it would kill Open MPI's daemons.
trap 'kill -USR1 $(jobs -p)' USR1
trap : TERM # outlive scancel, so that the ranks get time to close the trace

plugin=${SLURM_MPI_TYPE:-$(ftgr doctor --srun-plugin)}
# From a list such as 3(x2),1. SLURM_NTASKS may be unset, or left over from the submitting shell.
tasks=$(($(sed 's/(x/*(/g; s/,/+/g' <<<"$SLURM_TASKS_PER_NODE")))
trace=ftgr-$SLURM_JOB_ID.h5
outputs=(--trace "$trace" --graph "ftgr-$SLURM_JOB_ID.csv")
if [ "${SLURM_RESTART_COUNT:-0}" -gt 0 ]; then
    outputs+=(--force) # a requeued run starts again, over its own partial trace
fi

if [[ " $* " == *" --survive "* ]]; then
    launch=(mpiexec --with-ft ulfm -n "$tasks") # no other launcher lets a job outlive a rank
else
    launch=(srun ${plugin:+"--mpi=$plugin"} --ntasks="$tasks" --kill-on-bad-exit)
fi
"${launch[@]}" ftgr run "${outputs[@]}" "$@" <&0 &

while kill -0 $! 2>/dev/null; do
    wait $! || true # a signal cuts it short
done
# When a rank aborts or dies, srun kills the rest and reports that signal. To ftgr it is status 5.
wait $! || exit $(($? > 128 ? 5 : $?))
# mpiexec reports 0 when the loss of a whole host has ended the job.
[[ -e $trace || " $* " == *" --trace"* ]] || exit 5
