#!/bin/bash
# A sweep over MPI ranks, which take the next member whenever they are free.
# From the project's root:  ./with-env sbatch slurm/ensemble.sbatch [RUN_FILE [OUTPUT_FOLDER]]
#SBATCH --job-name=pch-ensemble
#SBATCH --ntasks=32
#SBATCH --time=4:00:00
#SBATCH --signal=B:USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

# Load your cluster's modules here.
source slurm/requeue.sh
run_and_requeue 50 mpiexec -n "$SLURM_NTASKS" pch run "${1:-runs/seed_ensemble.toml}" ${2:+-o "$2"}
