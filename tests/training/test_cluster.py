import os

import pytest

from projnet.errors import InputError
from projnet.training.cluster import Place, locate

BATCH = {"SLURM_NTASKS": 4, "SLURM_NODEID": 0, "SLURM_LOCALID": 0, "SLURM_PROCID": 0, "SLURM_JOB_ID": 120_042}
SRUN = BATCH | {"SLURM_STEP_NUM_TASKS": 4, "SLURM_STEP_NUM_NODES": 2, "SLURM_STEP_NODELIST": "gpu[07-08]"}
MASTER = {"MASTER_ADDR": "first", "MASTER_PORT": 29500}
TORCHRUN = MASTER | {"LOCAL_RANK": 1, "GROUP_RANK": 1, "LOCAL_WORLD_SIZE": 2, "WORLD_SIZE": 4}


@pytest.fixture
def place(monkeypatch):
    def place(environment, devices, nodes):
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", {name: str(value) for name, value in environment.items()})
            return locate(devices, nodes)

    return place


@pytest.mark.parametrize(
    ("environment", "devices", "nodes", "expected"),
    [
        pytest.param(BATCH, 4, 1, Place(rank=None), id="batch script"),
        pytest.param(SRUN | {"SLURM_PTY_PORT": 1}, 2, 1, Place(rank=None), id="interactive shell"),
        pytest.param(SRUN | {"SLURM_NODEID": 1}, 1, 1, Place(), id="independent tasks"),
        pytest.param(SRUN | {"SLURM_LOCALID": 1}, 2, 2, Place(0, 1, "gpu07", 15042), id="task per device"),
        pytest.param(
            SRUN | {"SLURM_STEP_NUM_TASKS": 2, "SLURM_NODEID": 1}, 4, 2, Place(1, None, "gpu07", 15042), id="per node"
        ),
        pytest.param(SRUN | TORCHRUN, 2, 2, Place(1, 1, "first", 29500), id="torchrun under srun"),
        pytest.param(MASTER | {"NODE_RANK": 1}, 2, 2, Place(1, None, "first", 29500), id="by hand"),
        pytest.param(MASTER | {"NODE_RANK": 1}, 2, 1, Place(rank=None), id="leftover variables"),
    ],
)
def test_each_way_of_starting_finds_its_place(place, environment, devices, nodes, expected):
    assert place(environment, devices, nodes) == expected


@pytest.mark.parametrize(
    ("environment", "devices", "nodes", "message"),
    [
        (SRUN, 4, 2, "srun started 4 tasks on 2"),
        (SRUN, 4, 1, "srun started 4 tasks on 2"),
        (TORCHRUN, 1, 1, "torchrun started 4"),
        (TORCHRUN, 2, 1, "torchrun started 4"),
        (MASTER | {"NODE_RANK": 2}, 1, 2, r"NODE_RANK \(0 to 1\)"),
        (MASTER | {"NODE_RANK": 0, "MASTER_PORT": "http"}, 1, 2, "MASTER_PORT must be a whole number"),
    ],
)
def test_a_start_that_would_hang_is_refused(place, environment, devices, nodes, message):
    with pytest.raises(InputError, match=message):
        place(environment, devices, nodes)
