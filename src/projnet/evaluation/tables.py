"""The tables of a run, as plain text that any format can typeset."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from projnet.evaluation import paper
from projnet.evaluation.conditions import Condition
from projnet.evaluation.results import LABELS, Cell, Results, label_of

_SOLVER_COLUMNS = ("Settings", "Trials on val", "Iterations", "Last alpha")
_TIMES_NOTE = "Medians: on the clock, and in brackets the CPU time of all threads."


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    bold: set[tuple[int, int]] = field(default_factory=set)  # row and column


def tables(results: Results) -> list[Table]:
    """Every table that has a row, the regressed SNR first."""
    every = [
        _scores(results, "snr", "Regressed SNR (dB)", 2, "Means over the test slices. Bold: the best, oracles aside."),
        _paper(results),
        _differences(results),
        _scores(results, "sinogram_snr", "Sinogram SNR (dB)", 2, "Against the exact sinogram of the true image."),
        _scores(results, "psnr", "PSNR (dB)", 2),
        _scores(results, "ssim", "SSIM", 4),
        _grid(results, "Seconds per slice", _times, _TIMES_NOTE),
        _settings(results),
        _ablation(results),
    ]
    scans = {} if results.absolute_unit else {"Views": "Operator"}
    return [replace(table, header=[scans.get(text, text) for text in table.header]) for table in every if table.rows]


def _grid(results: Results, title: str, text: Callable[[Cell], str], note: str) -> Table:
    rows = [[*_start(condition), *map(text, cells.values())] for condition, cells in results.cells.items()]
    return Table(title, ["Views", "Noise", *(label_of(method) for method in results.methods)], rows, note)


def _scores(results: Results, key: str, title: str, digits: int, note: str = "") -> Table:
    table = _grid(results, title, lambda cell: f"{cell.mean(key):.{digits}f}", note)
    for row, cells in enumerate(results.cells.values()):
        fair = {method: round(cell.mean(key), digits) for method, cell in cells.items() if method != "tv_oracle"}
        best = [method for method in fair if len(fair) > 1 and fair[method] == max(fair.values())]
        table.bold.update((row, 2 + results.methods.index(method)) for method in best)
    return table


def _paper(results: Results) -> Table:
    known = [condition for condition in results.cells if condition in paper.SNR]
    rows = [[*_start(each), *(f"{value:.2f}" for value in paper.SNR[each].values())] for each in known]
    header = ["Views", "Noise", "FBP", LABELS["tv_oracle"], "FBPconv", "RPGD"]
    return Table("The paper's regressed SNR (dB)", header, rows, "Other patients: compare the gaps, not the levels.")


def _differences(results: Results) -> Table:
    *others, last = results.methods
    rows = []
    for condition, cells in results.cells.items():
        for other in reversed(others):
            lead = cells[last].values("snr") - cells[other].values("snr")
            rows.append([*_start(condition), label_of(other), *_leads(lead)])
    if any(condition.group for condition in results.cells):
        for other in reversed(others):
            lead = np.array([cells[last].mean("snr") - cells[other].mean("snr") for cells in results.cells.values()])
            rows.append(["Over these rows' means", "", label_of(other), *_leads(lead)])
    header = ["Views", "Noise", "Over", "Mean", "SD", "Least", "Most", "Ahead on"]
    note = "Paired by slice. Slices of one subject are alike, so the SD between subjects may be larger."
    return Table(f"Lead of {label_of(last)} in regressed SNR (dB)", header, rows, note)


def _leads(lead: np.ndarray) -> list[str]:
    mean, least, most = (f"{value:+.2f}" for value in (lead.mean(), lead.min(), lead.max()))
    std = f"{lead.std(ddof=1):.2f}" if len(lead) > 1 else "n/a"
    return [mean, std, least, most, f"{(lead > 0).sum()} of {len(lead)}"]


def _settings(results: Results) -> Table:
    rows = [
        [*_start(condition), label_of(method), *_solver(cell)]
        for condition, cells in results.cells.items()
        for method, cell in cells.items()
        if method not in ("fbp", "fbpconv") and not method.startswith("own:")
    ]
    return Table("Settings", ["Views", "Noise", "Method", *_SOLVER_COLUMNS], rows, "Iterations and alpha are means.")


def _ablation(results: Results) -> Table:
    rows = [
        [*_start(condition), str(stage), f"{cell.mean('snr'):.2f}", f"{cell.mean('sinogram_snr'):.2f}", *_solver(cell)]
        for (condition, stage), cell in results.ablation.items()
    ]
    count = max((len(cell.rows) for cell in results.ablation.values()), default=0)
    header = ["Views", "Noise", "Stage", "SNR", "Sinogram SNR", *_SOLVER_COLUMNS]
    return Table("RPGD with each stage's network (dB)", header, rows, f"On {count} test slices; each is tuned alike.")


def _solver(cell: Cell) -> list[str]:
    keys, parts = next(iter(cell.rows.values())).keys(), []
    for key, name in [("lam", "lambda"), ("gamma", "gamma"), ("C", "C")]:
        if key in keys:
            ends = dict.fromkeys(f"{value:.3g}" for value in (cell.values(key).min(), cell.values(key).max()))
            parts.append(f"{name} {' to '.join(ends)}")
    trials = len(cell.search.trials) if cell.search else 0
    alpha = f"{cell.mean('alpha'):.2g}" if "alpha" in keys else ""
    return [", ".join(parts), str(trials), f"{cell.mean('iterations'):.0f}", alpha]


def _times(cell: Cell) -> str:
    return f"{np.median(cell.values('seconds')):.3f} ({np.median(cell.values('cpu_seconds')):.3f})"


def _start(condition: Condition) -> list[str]:
    return [condition.scan_label, condition.noise_label]
