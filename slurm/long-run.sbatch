#!/bin/bash
# One long run across many time limits. A 2-D or 3-D grid spreads over the tasks; 1-D needs one.
# From the project's root:  ./with-env sbatch slurm/long-run.sbatch [RUN_FILE [OUTPUT_FOLDER]]
#SBATCH --job-name=pch-long-run
#SBATCH --ntasks=4
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your cluster's modules here.
source slurm/requeue.sh
run_and_requeue 50 mpiexec -n "$SLURM_NTASKS" pch run "${1:-runs/pfhub1b.toml}" ${2:+-o "$2"}
