#!/usr/bin/env bash
# Where the command heatinv works:  sbatch [OPTIONS OF SLURM] heatinv.sbatch CASE... [OPTIONS OF heatinv run]
# See docs/clusters.md.
#SBATCH --job-name=heatinv
#SBATCH --ntasks=2
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
set -euo pipefail

# Load the site's modules here, or activate an environment, unless the job inherits them.

export OMP_NUM_THREADS=1
# Forms are compiled once, by the first rank, into a folder that every node must see.
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-${SCRATCH:-$HOME}/.cache}

# pmi2 is for MPICH, which the `fem` extra brings. For Open MPI, set SLURM_MPI_TYPE=pmix.
# A job that Slurm has requeued carries on from its checkpoint.
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" heatinv run "$@" ${SLURM_RESTART_COUNT:+--resume}
