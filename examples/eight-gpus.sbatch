#!/bin/bash
# A wafer map on one node with eight GPUs. From the project's folder:  sbatch examples/eight-gpus.sbatch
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

# Load your site's Python (3.11 or later) and MPI here, as in:  module load python openmpi
command -v mpiexec >/dev/null || { echo "There is no mpiexec. Load your site's MPI." >&2; exit 2; }

# An environment with the CUDA packages and no MPI of its own. If the nodes cannot reach a package
# index, run `make cluster` on the login node first. Add CUDA=cuda12 for an older driver or a V100.
if [ -z "${QTWIN_BIN:-}" ]; then
    make cluster
    QTWIN_BIN=.venv-cluster/bin
fi
"$QTWIN_BIN/qtwin" doctor

# A synthetic map of T2*, unless the folder holds your own.
work=${QTWIN_WORK:-wafer}
mkdir -p "$work"
[ -e "$work/t2_star.npy" ] || "$QTWIN_BIN/python" - "$work/t2_star.npy" "${QTWIN_SIZE:-128}" <<'END'
import sys
import numpy as np
x = np.linspace(-1, 1, int(sys.argv[2]))
np.save(sys.argv[1], 30 + 120 * np.exp(-(x**2 + x[:, None] ** 2)))
END

# Rank 0 hands out the chunks, and ranks 1 to 8 take a GPU each.
# A job that is stopped and queued again goes on from its checkpoint.
mpiexec -n "${SLURM_NTASKS:-9}" "$QTWIN_BIN/qtwin" map "${QTWIN_DEVICE:-examples/noisy-cpmg.yaml}" \
    --layer "t2_star=$work/t2_star.npy:us" --set realisations=64 \
    --backend "${QTWIN_BACKEND:-cupy}" --executor mpi \
    --checkpoint "$work/checkpoint" --out "$work/map.nc"
