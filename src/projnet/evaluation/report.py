"""Write a run's files: CSV, tables, figures, and one HTML page that holds them all."""

import base64
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from projnet.evaluation import paper
from projnet.evaluation.conditions import Condition
from projnet.evaluation.figures import Picture, convergence_figure, image_figure
from projnet.evaluation.results import Cell, Results
from projnet.evaluation.tables import tables
from projnet.evaluation.typesetting import latex, markdown
from projnet.io.atomic import write_text
from projnet.io.pictures import save_figure
from projnet.io.spreadsheets import write_csv

_ORDER = "The paper's order of methods"


def write_report(results: Results, picture: Picture, config: Mapping[str, Any], folder: Path) -> str:
    """Replace the folder's report with that of `results`, and return its headline as Markdown."""
    every_table, order = tables(results), paper.ordering(results)
    settings = yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True)
    templates = Environment(loader=PackageLoader("projnet.evaluation", ""), autoescape=True, undefined=StrictUndefined)
    with FileLock(folder / ".report.lock"):  # or two processes could leave a mixture of their files
        write_csv(folder / "per_image.csv", list(_image_rows(results)))
        for name, rows in [("tuning", list(_trial_rows(results))), ("convergence", list(_curve_rows(results)))]:
            if rows:
                write_csv(folder / f"{name}.csv", rows)
        write_text(folder / "tables.md", markdown(every_table, {_ORDER: order, "Notes": results.notes}))
        write_text(folder / "tables.tex", latex(every_table))
        write_text(folder / "settings.yaml", settings)
        images = {
            condition.label: _embed(image_figure(results, condition, picture), folder / f"images/{condition.slug}.png")
            for condition in results.cells
        }
        curves = results.convergence and _embed(convergence_figure(results), folder / "convergence.png")
        page = templates.get_template("report.html").render(
            results=results, tables=every_table, order=order, images=images, curves=curves, settings=settings
        )
        write_text(folder / "report.html", page)
    return markdown(every_table[:1], {_ORDER: order})


def _embed(figure: Figure, path: Path) -> str:
    save_figure(figure, path)
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()


def _cells(results: Results) -> Iterator[tuple[dict[str, Any], Cell]]:
    """Every cell, the ablation's too, with the columns that identify it."""
    for condition, cells in results.cells.items():
        for method, cell in cells.items():
            yield _columns(condition, method), cell
    for (condition, stage), cell in results.ablation.items():
        yield _columns(condition, f"rpgd_stage{stage}"), cell


def _columns(condition: Condition, method: str) -> dict[str, Any]:
    columns = {"views": condition.views, "noise_db": condition.snr_db, "photons": condition.photons, "method": method}
    columns |= {key: value for key in ("arc", "group") if (value := getattr(condition, key))}
    return columns | dict(condition.keys)


def _image_rows(results: Results) -> Iterator[dict[str, Any]]:
    for columns, cell in _cells(results):
        for index, row in cell.rows.items():
            yield {**columns, "name": results.names[index], **row}


def _trial_rows(results: Results) -> Iterator[dict[str, Any]]:
    for columns, cell in _cells(results):
        if cell.search:
            for settings, score in cell.search.trials:
                yield {**columns, "val_snr": score, "chosen": int(settings == cell.search.best), **settings}


def _curve_rows(results: Results) -> Iterator[dict[str, Any]]:
    if found := results.convergence:
        for algorithm, curves in found.curves.items():
            for place, index in enumerate(found.slices):
                columns = _columns(found.condition, algorithm.lower()) | {"name": results.names[index]}
                for k in range(len(curves["snr"])):
                    yield {**columns, "iteration": k + 1, **{key: curve[k, place] for key, curve in curves.items()}}
