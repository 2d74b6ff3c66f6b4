"""Read measurements and models, whichever problem they belong to."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from projnet.errors import InputError
from projnet.limits import check_choice
from projnet.models.checkpoint import Checkpoint, OwnNetwork, checkpoint_path, open_checkpoint
from projnet.models.model import Model
from projnet.operators import Operator, resolve_device
from projnet.problems.base import Keys
from projnet.problems.measured import Measurement
from projnet.problems.table import PROBLEMS, problem_of
from projnet.settings import CONF, read_conf

Source = str | os.PathLike[str] | np.ndarray | Tensor


def load(
    input: Source,
    operator: Operator | Keys | str | None = None,
    *,
    scan: Keys | None = None,
    checkpoint: str | Path | Checkpoint | None = None,
) -> Measurement:
    """A file, a folder or an array as a measurement with its operator.

    Args:
        operator: your own, the `operator` settings as a dict, or the name of a file in conf/operator.
        scan: the `scan` settings, which say how to read the input.
        checkpoint: gives the geometry where neither you nor the file do.
    """
    operator = _operator_keys(operator) if isinstance(operator, str) else {} if operator is None else operator
    if not isinstance(operator, Operator | Mapping):
        raise InputError(f"operator must be a projnet.Operator or a dict of settings, not {operator!r}.")
    if not isinstance(input, str | os.PathLike | np.ndarray | Tensor):
        raise InputError(f"The input must be a path, a NumPy array or a tensor, not {type(input).__name__}.")
    if isinstance(input, Tensor) and input.dtype == torch.bfloat16:  # which NumPy lacks
        input = input.float()
    if isinstance(checkpoint, str | Path):
        checkpoint = read_checkpoint(checkpoint)
    if isinstance(operator, Mapping):
        operator = keys_for(operator, checkpoint, input if isinstance(input, str | os.PathLike) else None)
    problem = problem_of(operator)
    if checkpoint and checkpoint.problem and problem is not PROBLEMS[checkpoint.problem]:
        raise InputError(
            f"This checkpoint was trained for {checkpoint.problem}. Leave it out, or give such an operator."
        )
    if checkpoint and isinstance(operator, Mapping):
        checkpoint.check_operator(operator)
    if isinstance(input, str | os.PathLike):
        source: Path | np.ndarray = Path(input).expanduser()
    elif isinstance(operator, Operator) and not scan:
        measurement = Measurement.of(input, operator)
        measurement.record, measurement.spacing = problem.record(operator), problem.spacing(operator)
        return measurement
    else:
        source = input.numpy(force=True) if isinstance(input, Tensor) else input
    measurement = problem.read(source, operator, scan or {}, trained_for(operator, checkpoint))
    measurement.repeatable = isinstance(source, Path) and not (
        isinstance(operator, Operator) and not operator.built_from
    )
    return measurement


def keys_for(keys: Keys, checkpoint: Checkpoint | None, file: str | os.PathLike[str] | None = None) -> Keys:
    """The `operator` section. One that says nothing means the problem of the checkpoint, or of the file's format."""
    if any(value is not None for value in keys.values()):
        return keys
    plain = (name for name, problem in PROBLEMS.items() if file and problem.recognises(Path(file).expanduser()))
    name = (checkpoint and checkpoint.problem) or next(plain, None)
    return {"problem": name} if name else keys


def trained_for(operator: Operator | Keys, checkpoint: Checkpoint | None) -> Any:
    """The settings of the instrument that the checkpoint is meant for, if they are of this operator's problem."""
    if checkpoint is None or checkpoint.scanner is None:
        return None
    same = problem_of(operator) is problem_of(vars(checkpoint.scanner))
    return checkpoint.scanner if same or (problem_of(operator).absolute_unit and not checkpoint.problem) else None


def read_checkpoint(path: str | Path | None, network: OwnNetwork | None = None) -> Checkpoint:
    """Read and check a checkpoint. Its tensors arrive on the CPU, wherever they were trained."""
    checkpoint = open_checkpoint(checkpoint_path(path), lambda keys: problem_of(keys).settings(keys))
    if network is not None and not checkpoint.names_class("network"):
        raise InputError(f"{path or 'The shipped model'} holds one of projnet's networks. Leave out your own.")
    return replace(checkpoint, own_network=network)


def load_projector(
    path: str | Path | None = None,
    *,
    device: str | torch.device = "cpu",
    precision: str = "auto",
    network: OwnNetwork | None = None,
) -> Model:
    """The trained projector in a checkpoint, or the shipped one, ready for `rpgd`.

    Args:
        network: for a checkpoint of your own network, an instance of it. A copy takes the weights.
    """
    return read_checkpoint(path, network).projector(precision).to(resolve_device(str(device)))


def _operator_keys(name: str) -> Keys:
    check_choice("operator", name, tuple(sorted(path.stem for path in (CONF / "operator").glob("*.yaml"))))
    return {key: value for key, value in read_conf(f"operator/{name}.yaml").items() if key != "defaults"}
