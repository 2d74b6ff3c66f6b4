"""What a reader must know to judge a run's figures."""

import numpy as np
import torch

from projnet.evaluation.results import LABELS, Results, label_of
from projnet.evaluation.study import Study
from projnet.methods.tv import ITERATIONS
from projnet.operators import Operator
from projnet.problems.table import problem_of


def cautions(study: Study) -> list[str]:
    """What may make the comparison unfair."""
    notes = []
    if shared := len(set(study.val.names) & set(study.test.names)):
        notes.append(f"{shared} test slices are also val slices, so the scores are optimistic. Add subjects.")
    if study.val.generated and not study.test.generated:
        notes.append("The data hold one subject: settings are tuned on phantoms, and test repeats the training slices.")
    for condition, model in study.plan.models_used(study.models):
        H, trained = study.operators[condition], model.checkpoint.operator
        named = model.path in (
            study.models.checkpoint,
            study.models.fbpconv_checkpoint,
            *study.models.compared.values(),
        )
        if trained and not named and (then := problem_of(H).describe(trained)) != _described(H):
            notes.append(f"{model.path} was trained for {then}, but is used with {_described(H)}.")
    return list(dict.fromkeys(notes))


def protocol(study: Study, results: Results) -> list[str]:
    """How the figures were made, and what went amiss."""
    plan, device = study.plan, study.models.device
    H = study.operators[plan.conditions[0]]
    hardware = torch.cuda.get_device_name(device) if device.type == "cuda" else "the CPU"
    kind = "phantoms" if study.test.generated else "slices"
    count = sum(len(study.slices(study.test, group)) for group in results.shown)
    scanner = f" and {H.measurement_shape[-1]} detectors. {study.noise.jitter_deg:g} degrees of angle jitter"
    notes = [
        f"{count} test {kind}, first with {_described(H)}{scanner * results.absolute_unit}, on {hardware}. "
        f"Every method sees the same {'sinograms' if results.absolute_unit else 'measurements'}."
    ]
    if not results.absolute_unit:
        notes.append("FBP stands for the problem's direct inverse, and a sinogram for its measurements.")
    if any(cell.search for cells in results.cells.values() for cell in cells.values()):
        tuning = len(study.tuning_slices(plan.conditions[0]))
        notes.append(
            f"Settings are tuned in each condition on {tuning} of {len(study.val)} val slices, in "
            f"{plan.tune.trials} trials for each method, and more where the best trial lay at an edge."
        )
    if absent := [label_of(method) for method in LABELS if not study.models.serves(method)]:
        notes.append(f"No network was given for {' and '.join(absent)}.")
    if {"tv", "tv_oracle"} & set(plan.methods):
        notes.append(f"TV runs {plan.tv.iterations or ITERATIONS} {plan.tv.solver.upper()} iterations.")
    if "tv_oracle" in plan.methods:
        notes.append("TV (oracle) picks lambda against each test slice's ground truth, which no real scan has.")
    if plan.own:
        notes.append(f"Your own methods run as they are given, with no tuning: {', '.join(map(label_of, plan.own))}.")
    if "rpgd" in plan.methods or study.models.compared:
        most = "the model's own number of" if plan.rpgd.max_iterations == "auto" else plan.rpgd.max_iterations
        notes.append(
            f"RPGD takes the {plan.rpgd.step} step, for at most {most} iterations with tol = {plan.rpgd.tol:g}, "
            f"and the guard is {'on' if plan.rpgd.guard else 'off'}."
        )
    if (fineness := study.test.size // H.image_shape[-1]) > 1:
        notes.append(f"The scans are simulated on a grid {fineness} times as fine as the images'.")
    return notes + _mishaps(results)


def _described(H: Operator) -> str:
    return problem_of(H).describe(problem_of(H).settings_of(H))


def _mishaps(results: Results) -> list[str]:
    named = {f"{c.label}, {label_of(m)}": cell for c, cells in results.cells.items() for m, cell in cells.items()}
    named |= {f"{c.label}, stage {stage}": cell for (c, stage), cell in results.ablation.items()}
    notes = []
    for name, cell in named.items():
        if cell.search and cell.search.at_edge:
            notes.append(f"{name}: the score was still rising where the search ended.")
        if stalled := sum(row.get("stalled", 0) for row in cell.rows.values()):
            notes.append(f"{name}: alpha collapsed short of a fixed point on {stalled} of {len(cell.rows)} slices.")
    for algorithm, curves in results.convergence.curves.items() if results.convergence else []:
        if (diverged := np.isnan(curves["snr"][-1])).any():
            notes.append(f"{algorithm} overflowed on {diverged.sum()} of {len(diverged)} slices; its curves end there.")
    return notes
