"""Where a process stands among a training's ranks, whether a shell, torchrun or srun started it."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lightning.fabric.plugins.environments import LightningEnvironment, SLURMEnvironment

from projnet.errors import InputError


@dataclass(frozen=True)
class Place:
    node: int = 0
    rank: int | None = 0  # on its node; None for a process that has to start the node's ranks
    address: str = "127.0.0.1"  # where the ranks meet
    port: int | None = None  # None: any free one


class RunningRanks(LightningEnvironment):
    """Gives Lightning this rank's place, so that it starts no process and guesses nothing from the environment."""

    def __init__(self, place: Place) -> None:
        super().__init__()
        self._place = place

    @property
    def creates_processes_externally(self) -> bool:
        return True

    @property
    def main_address(self) -> str:
        return self._place.address

    @property
    def main_port(self) -> int:
        return self._place.port or 0

    def local_rank(self) -> int:
        return self._place.rank or 0

    def node_rank(self) -> int:
        return self._place.node


def locate(devices: int, nodes: int) -> Place:
    """This process's place. Refuses a start that would wait for ranks that never come."""
    env, wanted = os.environ, f"trainer.devices={devices} and trainer.num_nodes={nodes}"
    if "LOCAL_WORLD_SIZE" in env and "LOCAL_RANK" in env:
        here, everywhere = _number("LOCAL_WORLD_SIZE"), _number("WORLD_SIZE", devices * nodes)
        if (here, everywhere) != (devices, devices * nodes):
            raise InputError(
                f"torchrun started {everywhere} process(es), {here} on this node, but the settings are {wanted}. "
                "Make them agree."
            )
    if devices * nodes == 1:
        return Place()
    # SLURM_NTASKS would not do: a batch script has it too, and runs once. So does a command typed under `srun --pty`.
    tasks = 1 if "LOCAL_RANK" in env or "SLURM_PTY_PORT" in env else _number("SLURM_STEP_NUM_TASKS", 1)
    if tasks > 1:
        return _slurm_task(tasks, devices, nodes, wanted)
    rank = _number("LOCAL_RANK") if "LOCAL_RANK" in env else None
    if nodes == 1 and rank is None:
        return Place(rank=None)  # not on an exported MASTER_PORT, where the jobs of a sweep would meet one another
    node = _number("NODE_RANK", _number("GROUP_RANK", -1)) if nodes > 1 else 0
    if not 0 <= node < nodes or not {"MASTER_ADDR", "MASTER_PORT"} <= set(env):
        raise InputError(
            f"trainer.num_nodes={nodes} needs MASTER_ADDR, MASTER_PORT and NODE_RANK "
            f"(0 to {nodes - 1}) in each node's environment, or a start by srun or torchrun."
        )
    return Place(node, rank, env["MASTER_ADDR"], _number("MASTER_PORT"))


def under_bare_shell() -> bool:
    """Whether a Slurm batch script started this process as a plain command, with neither `srun` nor `exec`."""
    with suppress(OSError):
        return Path(f"/proc/{_number('SLURM_TASK_PID')}/comm").read_text().strip() == "slurm_script"
    return False


def restarted() -> bool:
    """Whether Slurm has put this job back in the queue before."""
    return _number("SLURM_RESTART_COUNT") > 0


def _slurm_task(tasks: int, devices: int, nodes: int, wanted: str) -> Place:
    env, given, rank = os.environ, _number("SLURM_STEP_NUM_NODES", nodes), _number("SLURM_LOCALID")
    if given != nodes or tasks not in (nodes, nodes * devices) or rank >= tasks // nodes:
        raise InputError(
            f"srun started {tasks} tasks on {given} node(s), but the settings are {wanted}. "
            "Start one task on each node, or one for each device."
        )
    first = SLURMEnvironment.resolve_root_node_address(env.get("SLURM_STEP_NODELIST", "127.0.0.1"))
    port = _number("MASTER_PORT", 15_000 + _number("SLURM_JOB_ID") % 10_000)
    is_rank = tasks == nodes * devices
    return Place(_number("SLURM_NODEID"), rank if is_rank else None, env.get("MASTER_ADDR", first), port)


def _number(name: str, default: int = 0) -> int:
    try:
        return int(os.environ.get(name, default))
    except ValueError:
        raise InputError(f"The environment's {name} must be a whole number, not {os.environ[name]!r}.") from None
