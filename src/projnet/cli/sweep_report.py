"""What a sweep leaves: a ranked table, a heat map, and the best job's settings."""

import json
import logging
import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from projnet.cli.contact_sheet import THUMBNAIL, draw_sheet
from projnet.cli.overrides import key_of
from projnet.io.atomic import write_text
from projnet.io.spreadsheets import write_csv

log = logging.getLogger(__name__)

Row = dict[str, Any]
_SCORES = ("sinogram_snr", "psnr", "ssim", "misfit", "resolution", "iterations", "seconds", "stalled")
_SOLVER_KEYS = ("rpgd.", "tv.")  # the best gamma holds only for the step, and so on, that it was tuned with


def settings_of(overrides: Sequence[str]) -> dict[str, Any]:
    """Each override's key and value: a number, or else text."""
    settings = {}
    for override in OverridesParser.create().parse_overrides(list(overrides)):
        value = override.value()
        if override.key_or_group not in ("output_dir", "sweep", "launcher"):
            plain = type(value) in (int, float, str)
            settings[override.key_or_group] = value if plain else override.get_value_element_as_str()
    return settings


def report(records: Sequence[Row], root: Path, tuned: Sequence[str]) -> list[Row]:
    """Print and return the table, and write sweep.csv, sweep.png and best.txt. Keys in `tuned` show even if fixed."""
    settings = [settings_of(record["overrides"]) for record in records]
    jobs = [values for record, values in zip(records, settings, strict=True) if record["job"] != "default"]
    varied = [key for key in jobs[0] if len({repr(values.get(key)) for values in jobs}) > 1]
    keys = list(dict.fromkeys([*varied, *tuned]))
    rows: list[Row] = []
    splits = set()
    for record, values in zip(records, settings, strict=True):
        scores = _read_scores(record)
        splits.add(scores.get("split"))
        snr = record["snr"] if record["snr"] is not None and not math.isnan(record["snr"]) else None
        row = {"rank": None, "job": record["job"], **{key: values.get(key) for key in keys}, "snr": snr}
        shown = {key: scores.get(key) for key in _SCORES} | ({"misfit": None} if "split" in scores else {})
        rows.append(row | shown | {k: record[k] for k in ("status", "error")})
    ranked = sorted((row for row in rows if row["snr"] is not None), key=lambda row: -row["snr"])
    for rank, row in enumerate(ranked, 1):
        row["rank"] = rank
    table = ranked + [row for row in rows if row["snr"] is None]
    used = [key for key in table[0] if key not in _SCORES or any(row[key] is not None for row in table)]
    table = [{key: row[key] for key in used} for row in table]

    for name in ("sweep.png", "contact.png", "best.txt"):  # an earlier sweep's would pass for this one's
        (root / name).unlink(missing_ok=True)
    write_csv(root / "sweep.csv", table)
    log.info("\n%s\n", text_table(table))
    pictured = [
        (
            record["folder"],
            f"{', '.join(f'{key}={_text(row[key])[-30:]}' for key in keys)}\nmisfit {100 * row['misfit']:.3g} %",
        )
        for record, row in zip(records, rows, strict=True)
        if row["misfit"] is not None and (record["folder"] / THUMBNAIL).exists()
    ]
    if pictured:
        draw_sheet(pictured, root / "contact.png", one_window=not {"input", "sinogram"} & set(keys))
        log.info("The images stand side by side in %s", root / "contact.png")
    if not ranked:
        return table
    overrides = next(record["overrides"] for record in records if record["job"] == ranked[0]["job"])
    best = [line for line in overrides if key_of(line) in keys or line.startswith(_SOLVER_KEYS)]
    if not best:
        return table
    write_text(root / "best.txt", "".join(f"{line}\n" for line in best))
    if varied:
        _draw([row for row in rows if row["job"] != "default"], varied, root / "sweep.png")
    log.info("Best: %s. To use it, add the argument %s", " ".join(best), shlex.quote(f"@{root / 'best.txt'}"))
    for key in varied:
        levels = sorted({row[key] for row in rows if isinstance(row[key], int | float)})
        if len(levels) > 2 and ranked[0][key] in (levels[0], levels[-1]):
            log.info("The best %s is at the edge of the values tried.", key)
    if "test" in splits and any(key.startswith(_SOLVER_KEYS) for key in varied):
        log.warning("This sweep ranks settings on the test split. Tune with split=val, so that test scores stay fair.")
    return table


def _read_scores(record: Row) -> Row:
    file = record["folder"] / "metrics.json"
    return json.loads(file.read_text(encoding="utf-8")) if record["status"] == "done" and file.is_file() else {}


def _text(value: Any) -> str:
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)


def text_table(rows: Sequence[Row]) -> str:
    lines = [list(rows[0]), *([_text(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _levels(rows: Sequence[Row], key: str | None) -> list[Any]:
    """A key's distinct values: in order of size if they are all numbers, else as they were given."""
    levels = list(dict.fromkeys(None if key is None else row[key] for row in rows))
    return sorted(levels, key=float) if all(isinstance(level, int | float) for level in levels) else levels


def _draw(rows: Sequence[Row], keys: Sequence[str], path: Path) -> None:
    """SNR over the first two keys; in each cell, the best over any further keys."""
    import numpy as np
    from matplotlib.figure import Figure

    from projnet.io.pictures import save_figure

    across, down = keys[0], keys[1] if len(keys) > 1 else None
    columns, lines = _levels(rows, across), _levels(rows, down)
    grid, failed = np.full((len(lines), len(columns)), np.nan), set()
    for row in rows:
        cell = lines.index(None if down is None else row[down]), columns.index(row[across])
        if row["snr"] is None:
            failed.add(cell)
        else:
            grid[cell] = np.fmax(grid[cell], row["snr"])

    size = min(3 + 0.8 * len(columns), 30), min(1.8 + 0.55 * len(lines), 30)
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(grid, origin="lower", aspect="auto")
    middle = sum(image.get_clim()) / 2
    for (line, column), snr in np.ndenumerate(grid):
        text = f"{snr:.2f}" if not np.isnan(snr) else "failed" if (line, column) in failed else ""
        style = {"color": "white" if snr < middle else "black"}
        axes.text(column, line, text, style, ha="center", va="center", weight=700 if snr == np.nanmax(grid) else 400)
    for axis, key, levels in ((axes.xaxis, across, columns), (axes.yaxis, down, lines)):
        labels = [_text(level)[-24:].encode("utf-8", "replace").decode() for level in levels]
        axis.set_ticks(range(len(levels)), labels, parse_math=False)
        axis.set_label_text(key or "", parse_math=False)
        if axis is axes.xaxis and max(map(len, labels)) > 9:
            axis.set_tick_params(rotation=90)
            figure.set_figheight(size[1] + 1.5)
    axes.set_title(f"Best over {', '.join(keys[2:])}" if keys[2:] else "", parse_math=False)
    figure.colorbar(image, label="SNR (dB)")
    save_figure(figure, path)
