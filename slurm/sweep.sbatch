#!/bin/bash
# A sweep as a job array, a shard for each task. Arguments go to `ftgr sweep`.
# slurm/submit-sweep submits this together with its merge.
#
#   sbatch --array=0-15 slurm/sweep.sbatch --nodes 100,1000 --seeds 0..9
#
# The table is ftgr-sweep-ARRAYJOB.h5. To go on with an earlier one, name it in FTGR_TABLE.
#
#SBATCH --job-name=ftgr-sweep
#SBATCH --array=0-3
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
#SBATCH --output=ftgr-%A_%a.out
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@90
set -euo pipefail

index=$(((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN) / ${SLURM_ARRAY_TASK_STEP:-1}))
# With exec, the signals meant for this shell reach ftgr.
exec ftgr sweep --output "${FTGR_TABLE:-ftgr-sweep-$SLURM_ARRAY_JOB_ID.h5}" \
    --shard "$index/$SLURM_ARRAY_TASK_COUNT" "$@"
