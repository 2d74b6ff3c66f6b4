"""`projnet-train input=`: the scans to train on, and the settings that follow from them."""

import logging
from dataclasses import asdict
from typing import Any

from torch import Tensor

from projnet.cli.objects import own_operator
from projnet.errors import InputError
from projnet.operators import Operator
from projnet.pipeline.loading import load, read_checkpoint
from projnet.problems.table import shipped_for
from projnet.settings import read_conf
from projnet.training.scan_data import slices_of

log = logging.getLogger(__name__)


def read_slices(record: dict[str, Any]) -> list[tuple[Tensor, Operator]]:
    """The slices of `input`, if there is any. The record then gets the network and the iteration rule of `init`."""
    inputs, slices = record.get("input") or [], []
    if not inputs:
        if record.get("scan", read_conf("scan/default.yaml")) != read_conf("scan/default.yaml"):
            raise InputError("The scan settings say how to read input=FILE, and there is none.")
        return []
    for section, file in (("data", "default"), ("noise", "default"), ("variety", "none")):
        for key in (key for key, value in record[section].items() if value != read_conf(f"{section}/{file}.yaml")[key]):
            raise InputError(f"{section}.{key} is for simulated scans, and input= trains on measured ones.")
    if record["init"] is None:
        raise InputError("Training on a scan fine-tunes a trained network. Add init=shipped, or experiment=scan.")
    for path in inputs if isinstance(inputs, list) else [inputs]:
        with load(str(path), own_operator(record["operator"]) or record["operator"], scan=record["scan"]) as scan:
            log.info("%r", scan)
            slices += slices_of(scan)
    start = read_checkpoint(shipped_for(slices[0][1]) if record["init"] == "shipped" else str(record["init"]))
    record["from_scan"] = True
    if "_target_" not in record["network"]:
        record["network"] = start.settings["network"]
    if start.recipe.passes:
        record["passes"] = (
            asdict(start.recipe.passes) | {"in_volume": list(start.recipe.passes.in_volume)} | record["passes"]
        )
    return slices
