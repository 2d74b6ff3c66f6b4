"""A callback for the jobs of test_slurm.py."""

import os
import time

from lightning.pytorch import Callback


class Pace(Callback):
    """Notes each attempt's steps in steps.txt, and makes the first attempts too slow to finish."""

    def __init__(self, slow_attempts):
        self.attempt, self.slow_attempts = int(os.environ.get("SLURM_RESTART_COUNT", 0)), slow_attempts

    def on_train_batch_end(self, trainer, module, *_):
        with open("steps.txt", "a") as steps:
            print(self.attempt, module.progress.global_step, file=steps)
        time.sleep(2 * (self.attempt < self.slow_attempts))
