"""Train, and die by SIGKILL at the first `moment` from `step` on. test_kills.py supplies `plan`."""

import os
import signal
import threading
from pathlib import Path

from projnet.cli.entry import run
from projnet.cli.train import job
from projnet.training.module import ProjectorModule


def train_and_die(arguments, moment, step, fraction):
    steps = 0
    training_step, write_bytes, replace = ProjectorModule.training_step, Path.write_bytes, Path.replace

    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    def counted(module, batch, index):
        nonlocal steps
        steps += 1
        if steps == step and moment == "anywhere":
            threading.Timer(0.01 * fraction, die).start()
        return training_step(module, batch, index)

    def half_written(path, content):
        if steps >= step and moment == "writing":
            write_bytes(path, content[: int(fraction * len(content))])
            die()
        return write_bytes(path, content)

    def renamed(path, target):
        replace(path, target)
        if steps >= step and target.name.startswith(moment):  # between two files of one save
            die()

    ProjectorModule.training_step, Path.write_bytes, Path.replace = counted, half_written, renamed
    run("train", job, arguments)


train_and_die(**globals()["plan"])
