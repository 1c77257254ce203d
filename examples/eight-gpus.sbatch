#!/bin/bash
# A wafer map on one node with eight GPUs:  sbatch examples/eight-gpus.sbatch
# This script has not run under Slurm or on a GPU. Add your site's partition and account.
#SBATCH --job-name=qtwin-map
#SBATCH --nodes=1
#SBATCH --ntasks=9
#SBATCH --cpus-per-task=4
#SBATCH --gpus-per-node=8
#SBATCH --mem=128G
#SBATCH --time=01:00:00
#SBATCH --requeue
set -euo pipefail

source .venv/bin/activate
qtwin doctor

# Rank 0 hands out the chunks, and ranks 1 to 8 take a GPU each.
# A job that is stopped and queued again goes on from its checkpoint.
mpiexec -n 9 qtwin map my-device.yaml \
    --layer t2_star=t2_star.npy:us --layer stress=stress.npy:MPa \
    --backend cupy --executor mpi --checkpoint wafer.checkpoint --out wafer.nc
