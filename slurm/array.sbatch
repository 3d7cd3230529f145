#!/bin/bash
# A sweep as a job array. Every task gives the same command, and they share the members out
# through the output folder, so the size of the array need not match the size of the sweep.
# From the project's root:  ./with-env sbatch slurm/array.sbatch [RUN_FILE [OUTPUT_FOLDER]]
#SBATCH --job-name=pch-array
#SBATCH --array=1-16
#SBATCH --ntasks=1
#SBATCH --time=4:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your cluster's modules here.
source slurm/requeue.sh
run_and_requeue 50 pch run "${1:-runs/wall_relaxation.toml}" ${2:+-o "$2"}
