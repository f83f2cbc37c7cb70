#!/bin/bash
# One large run. Arguments go to `ftgr run`; ftgr must be on the PATH.
#
#   sbatch --nodes=4 --ntasks=64 slurm/run.sbatch degrees.txt --adversary leader --faults 1000
#
# Each task is a rank. Writes ftgr-JOB.out, ftgr-JOB.csv (the graph) and ftgr-JOB.h5 (the trace).
# With --no-trace, which is this script's own option, it writes no trace.
# With --survive it needs Open MPI 5, and goes on if a rank dies. Add --protocol roll-call then.
#
#SBATCH --job-name=ftgr-run
#SBATCH --time=01:00:00
#SBATCH --output=ftgr-%j.out
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@90
set -euo pipefail

# SLURM sends USR1 before the time limit, to this shell only (B:), which passes it to the launcher.
# Sent to all of the job's processes, it would kill Open MPI's daemons.
trap 'kill -USR1 $(jobs -p)' USR1
trap : TERM # outlive scancel, so that the ranks get time to close the trace

if ! command -v ftgr >/dev/null; then
    echo "run.sbatch: ftgr is not on the job's PATH; with --export, include PATH" >&2
    exit 2
fi
export SLURM_EXPORT_ENV=ALL # or after `sbatch --export=NONE` the tasks would not get our PATH

# The user's arguments come last, so a --trace or --graph among them replaces ours.
trace=(--trace "ftgr-$SLURM_JOB_ID.h5")
outputs=(--graph "ftgr-$SLURM_JOB_ID.csv")
if [ "${SLURM_RESTART_COUNT:-0}" -gt 0 ]; then
    outputs+=(--force) # a requeued run starts again, over its own partial trace
fi
arguments=() survive=
for argument in "$@"; do
    case $argument in
    --no-trace) trace=() && continue ;;
    --survive) survive=yes ;;
    esac
    arguments+=("$argument")
done

# The tasks on each host come as a list such as 3(x2),1, which becomes the sum 3*(2)+1.
# SLURM_NTASKS may be unset, or left over from the submitting shell.
tasks=$(($(sed 's/(x/*(/g; s/,/+/g' <<<"$SLURM_TASKS_PER_NODE")))
success=
if [ -z "$survive" ]; then
    plugin=${SLURM_MPI_TYPE:-$(ftgr doctor --srun-plugin)}
    launch=(srun ${plugin:+"--mpi=$plugin"} --ntasks="$tasks" --kill-on-bad-exit)
elif [[ $(mpiexec --version 2>&1) =~ \(Open\ MPI\)\ ([0-9]+) ]] && ((BASH_REMATCH[1] >= 5)); then
    # No other launcher lets a job outlive a rank. But this one also exits 0 when the loss of a
    # whole host has ended the job, so rank 0 confirms its success by writing to a file.
    success=$(mktemp "$PWD/.ftgr-$SLURM_JOB_ID.XXXXXX" 2>/dev/null || mktemp)
    trap 'rm -f "$success"' EXIT
    launch=(mpiexec --with-ft ulfm -n "$tasks" -x "FTGR_SUCCESS_FILE=$success")
else
    launch=(env) # ftgr refuses --survive by itself, and says what it needs
fi
"${launch[@]}" ftgr run ${trace[@]+"${trace[@]}"} "${outputs[@]}" \
    ${arguments[@]+"${arguments[@]}"} <&0 &

while kill -0 $! 2>/dev/null; do
    wait $! || true # a signal cuts it short
done
# When a rank aborts or dies, srun kills the rest and reports that signal. To ftgr it is status 5.
wait $! || exit $(($? > 128 ? 5 : $?))
if [ -n "$success" ] && [ ! -s "$success" ]; then
    echo "run.sbatch: the run did not finish, though mpiexec exited 0; a host may be lost" >&2
    exit 5
fi
