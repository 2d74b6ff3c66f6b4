import multiprocessing
import runpy
import signal
from pathlib import Path

import numpy as np
import pytest
import torch

from projnet.pipeline.loading import read_checkpoint

STEPS = [(1, 8), (9, 24), (25, 31)]  # of each stage, short of the run's very end
MOMENTS = ["anywhere", "writing", "metrics", "stage", "anywhere"]


@pytest.fixture(scope="module")
def processes():
    """Real processes that skip the imports, being forked from one that has done them."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["projnet.cli.train", "projnet.training.run", "torch._dynamo"])
    return context


@pytest.mark.parametrize("case", [c if c < 2 else pytest.param(c, marks=pytest.mark.slow) for c in range(20)])
def test_a_killed_run_resumes_to_the_same_bits(processes, tiny, train, reference, tmp_path, case):
    rng, moment = np.random.default_rng(case), MOMENTS[case % 5]
    minutes = 3 if case % 4 == 3 else 0  # saves at the epochs' ends only, or after every step
    plan = {
        "arguments": [*tiny, f"output_dir={tmp_path}", "resume=auto", f"trainer.checkpoint_minutes={minutes}"],
        "moment": moment,
        "step": int(rng.integers(*STEPS[(case + 2) % 3], endpoint=True)),
        "fraction": rng.random(),
    }
    process = processes.Process(
        target=runpy.run_path, args=(str(Path(__file__).with_name("doomed.py")), {"plan": plan}), daemon=True
    )
    process.start()
    process.join(600)
    assert process.exitcode == -signal.SIGKILL
    if moment == "writing":
        assert list(tmp_path.glob("checkpoints/.draft-*"))
    for path in tmp_path.glob("checkpoints/[bls]*.ckpt"):
        read_checkpoint(path)

    run = train(tmp_path, "resume=auto")
    for name in ("stage1", "stage2", "stage3", "best", "last"):
        assert torch.equal(run.weights(name), reference.weights(name))
    assert run.metrics() == reference.metrics()
    assert not list(tmp_path.rglob(".draft-*"))
