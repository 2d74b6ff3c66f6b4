#!/bin/bash
# A training that outlives its time limit:  sbatch examples/train.sbatch data.root=DIR output_dir=OUT
# Two minutes before the limit, SIGUSR1 makes it save and put itself back in the queue.
#SBATCH --job-name=projnet
#SBATCH --time=4:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Without srun, the signals would not reach the training in time.
srun projnet-train resume=auto "$@"
