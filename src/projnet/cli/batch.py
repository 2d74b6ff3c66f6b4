"""One command for many inputs. Each result is named after its input, and a bad input does not stop the rest."""

import glob
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from natsort import natsorted

from projnet.cli.messages import explain
from projnet.cli.sweep_report import text_table
from projnet.errors import InputError, ProjnetError
from projnet.io.spreadsheets import write_csv
from projnet.pipeline.preview import noting_warnings

log = logging.getLogger(__name__)

NAME = "{name}"


def run_batch(inputs: Any, output: str, reconstruct: Callable[[str, str], dict[str, Any]]) -> None:
    """`reconstruct` takes an input and an output, and returns the record. `inputs` is a pattern, or a list of them."""
    paths = [path for each in (inputs if isinstance(inputs, list) else [inputs]) for path in _matches(str(each))]
    rows = []
    for path, name in names_of(list(dict.fromkeys(paths))).items():
        row: dict[str, Any] = {"input": str(path), "output": output.replace(NAME, name), "status": "done"}
        log.info("\n== %s", path)
        with noting_warnings() as warnings:
            try:
                record, error = reconstruct(row["input"], row["output"]), None
            except Exception as fault:
                record, error, row["status"] = {}, explain(fault) or f"{type(fault).__name__}: {fault}", "failed"
        if error:
            log.warning("%s failed: %s", path, error)
        scores = {"misfit": record.get("misfit"), "resolution": record.get("check", {}).get("resolution")}
        rows.append(row | scores | {"warnings": len(warnings), "error": error})
    table = Path(output.partition(NAME)[0] + "_").expanduser().with_name("projnet-batch.csv")
    write_csv(table, rows)
    log.info("\n%s\n\nThis table is %s", text_table(rows), table)
    if failed := sum(row["status"] == "failed" for row in rows):
        raise ProjnetError(f"{failed} of {len(rows)} inputs failed.")


def names_of(paths: list[Path]) -> dict[Path, str]:
    """Each one's name without its suffixes, or as much more of its path as tells them all apart."""
    whole = [Path(os.path.abspath(path)) for path in paths]
    stems = [
        path.name if path.is_dir() else Path(path.name.removesuffix(".gz")).stem.removesuffix(".ome") for path in whole
    ]
    for depth in range(max(len(path.parts) for path in whole)):
        for ends in (stems, [path.name for path in whole]):
            names = [
                "_".join([*path.parts[1:-1][::-1][:depth][::-1], end]) for path, end in zip(whole, ends, strict=True)
            ]
            if len({name.casefold() for name in names}) == len(names):
                return dict(zip(paths, names, strict=True))
    raise InputError("Two inputs are the same file, or their names differ only in case. Rename one.")


def _matches(pattern: str) -> list[Path]:
    """Only `*` and `?` are special, so that a folder may be called `scan [2]`."""
    pattern = os.path.expanduser(pattern)
    if os.path.lexists(pattern) or not set(pattern) & set("*?"):
        return [Path(pattern)]
    if not (found := glob.glob(pattern.replace("[", "[[]"), recursive=True)):
        raise InputError(f"No file matches input={pattern}.")
    return list(map(Path, natsorted(found)))
