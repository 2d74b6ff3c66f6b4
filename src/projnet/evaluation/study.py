"""The experiment: in each condition, tune every method on `val` and score it on `test`."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, zip_longest
from pathlib import Path, PurePosixPath
from statistics import fmean
from typing import Annotated

from annotated_types import Ge

from projnet.datasets.sources import ImageSet, evenly_spaced
from projnet.errors import DivergenceError, InputError
from projnet.evaluation.bench import Bench, Contender, OwnMethod
from projnet.evaluation.conditions import Condition
from projnet.evaluation.convergence import follow
from projnet.evaluation.results import Cell, Convergence, Results, Row, label_of
from projnet.evaluation.roster import STAGES, Entrant, Models
from projnet.evaluation.search import Axis, Search, knots, ladder, search
from projnet.limits import check_range
from projnet.methods.method import Method
from projnet.methods.plan import RPGDSettings
from projnet.methods.tv import TVSettings, guess_lam
from projnet.operators import Operator
from projnet.problems.noise import Noise
from projnet.problems.table import problem_of
from projnet.settings import Count, Settings, Whole

log = logging.getLogger(__name__)

_C_VALUES = (0.2, 0.5, 0.8, 0.99)


class Tuning(Settings, section="tune", conf="evaluate.yaml"):
    slices: Count | None
    trials: Count
    oracle_trials: Count


class Tracing(Settings, section="convergence", conf="evaluate.yaml"):
    slices: Whole | None
    iterations: Annotated[int, Ge(2)]


@dataclass(frozen=True)
class StudyPlan:
    """What to run; conf/evaluate.yaml explains each setting. A number of slices that is None means all."""

    conditions: Sequence[Condition]
    methods: Sequence[str]
    rpgd: RPGDSettings
    tv: TVSettings
    window: str
    tuned: frozenset[str]  # those of lam, gamma and C that are searched for; the settings above give the others
    tune: Tuning
    ablation_slices: int | None
    convergence: Tracing
    pictured: int | None
    seed: int
    batch_size: int
    group_slices: int | None = None
    own: Mapping[str, OwnMethod] = field(default_factory=dict)  # by their names in `methods`

    def ablated_stages(self, models: Models) -> tuple[int, ...]:
        from_folder = "rpgd" in self.methods and models.checkpoint is None
        return STAGES if from_folder and self.ablation_slices != 0 else ()

    def models_used(self, models: Models) -> list[tuple[Condition, Entrant]]:
        """Load every network that the run needs, so that a missing one is found before any work is done."""
        first = self.conditions[0]
        used = [(each, models.for_method(method, each)) for each in self.conditions for method in self.methods]
        used += [(first, models.for_stage(stage, first)) for stage in self.ablated_stages(models)]
        return [(condition, model) for condition, model in used if model is not None]


@dataclass(frozen=True)
class Study:
    plan: StudyPlan
    operators: dict[Condition, Operator]
    val: ImageSet
    test: ImageSet
    noise: Noise  # what the conditions share, such as the jitter
    models: Models
    cache: Path

    def __post_init__(self) -> None:
        for group in dict.fromkeys(condition.group for condition in self.plan.conditions):
            _, test = (self.slices(images, group) for images in (self.val, self.test))
            if self.plan.pictured is not None:
                check_range("picture.slice", self.plan.pictured, 0, len(test) - 1, integer=True)

    def run(self, finished: Callable[[Condition, str, Cell], None] = lambda *_: None) -> Results:
        """Fill every cell, then make the convergence curves and the ablation in the first condition."""
        plan, results = self.plan, Results(list(self.test.names), {})
        results.absolute_unit = problem_of(self.operators[plan.conditions[0]]).absolute_unit
        for condition in plan.conditions:
            everything, pictured = self.slices(self.test, condition.group), self._pictured(condition)
            truth = self.operators[condition].picture(self._bench(self.test, condition).measure([pictured])[0][0])
            results.shown[condition.group] = pictured
            results.truths[condition] = truth.cpu().numpy()
            cells = results.cells[condition] = {}
            for method in plan.methods:
                contender = self._contender(method, self.models.for_method(method, condition))
                make = self._oracle_cell if method == "tv_oracle" else self._cell
                cells[method] = make(contender, condition, everything)
                log.info("%s, %s: %.2f dB", condition.label, label_of(method), cells[method].mean("snr"))
                finished(condition, method, cells[method])

        first = plan.conditions[0]
        everything = self.slices(self.test, first.group)
        if "rpgd" in plan.methods and (indices := evenly_spaced(list(everything), plan.convergence.slices)):
            row = results.cells[first]["rpgd"].rows[0]
            settings = {"gamma": row["gamma"], "C": row["C"]}
            contender = self._contender("rpgd", self.models.for_method("rpgd", first)).using(settings)
            log.info("%s: following RPGD and PGD for %d iterations", first.label, plan.convergence.iterations)
            curves = follow(self._bench(self.test, first), contender, indices, plan.convergence.iterations)
            results.convergence = Convergence(first, indices, settings, curves)
        for stage in plan.ablated_stages(self.models):
            contender = self._contender("rpgd", self.models.for_stage(stage, first))
            cell = self._cell(contender, first, evenly_spaced(list(everything), plan.ablation_slices))
            log.info("%s, RPGD with the stage-%d network: %.2f dB", first.label, stage, cell.mean("snr"))
            results.ablation[first, stage] = cell
        return results

    def slices(self, images: ImageSet, group: str | None) -> list[int]:
        """The indices of those that a group's conditions use."""
        if group is None:
            return list(range(len(images)))
        return _of_group(images.names, group, self.plan.group_slices if images is self.test else self.plan.tune.slices)

    def tuning_slices(self, condition: Condition) -> list[int]:
        return evenly_spaced(self.slices(self.val, condition.group), self.plan.tune.slices)

    def _pictured(self, condition: Condition) -> int:
        indices = self.slices(self.test, condition.group)
        return indices[len(indices) // 2 if self.plan.pictured is None else self.plan.pictured]

    def _contender(self, method: str, model: Entrant | None) -> Contender:
        plan, projector = self.plan, model.projector if model else None
        name = method.removesuffix("_oracle").partition(":")[0]
        return Contender(Method(name, projector, plan.rpgd, plan.tv, plan.window), model, plan.own.get(method))

    def _bench(self, images: ImageSet, condition: Condition, pictured: int | None = None) -> Bench:
        H, plan = self.operators[condition], self.plan
        noise = self.noise.changed(snr_db=condition.snr_db, photons=condition.photons)
        return Bench(images, H, noise, plan.seed, self.cache, self.models.device, plan.batch_size, pictured)

    def _cell(self, contender: Contender, condition: Condition, indices: Sequence[int]) -> Cell:
        found = self._tune(contender, condition)
        contender, test = contender.using(found.best), self._bench(self.test, condition, self._pictured(condition))
        return Cell(test.rows(contender, indices), found if found.trials else None, test.image(contender))

    def _oracle_cell(self, contender: Contender, condition: Condition, indices: Sequence[int]) -> Cell:
        """The paper's TV: each test slice gets the weight that suits its own ground truth best."""
        test = self._bench(self.test, condition, self._pictured(condition))
        start = self._tune(contender, condition).best.get("lam")  # so that the oracle is never behind tuned TV
        rows: dict[int, Row] = {}
        image = None
        for index in indices:
            axis = ladder("lam", start or _first_lam(test, [index]))
            best = contender.using(_search(test, contender, [index], [axis], self.plan.tune.oracle_trials).best)
            rows |= test.rows(best, [index])
            image = test.image(best) if index == test.pictured else image
        return Cell(rows, image=image)

    def _tune(self, contender: Contender, condition: Condition) -> Search:
        """Every method gets the same slices and the same number of trials."""
        val, slices, axes = self._bench(self.val, condition), self.tuning_slices(condition), []
        if contender.method.name == "tv" and "lam" in self.plan.tuned:
            axes = [ladder("lam", _first_lam(val, slices))]
        elif contender.method.name == "rpgd":  # starting from the paper's values
            axes = [ladder("gamma", 1.0), knots("C", _C_VALUES, 0.8 if condition.noisy else 0.99)]
        axes = [axis for axis in axes if axis.name in self.plan.tuned]
        if contender.method.name == "rl":
            axes = [ladder("iterations", 16.0)]
        return _search(val, contender, slices, axes, self.plan.tune.trials)


def _of_group(names: Sequence[str], group: str, count: int | None) -> list[int]:
    """The images in the folders of this name. The folders share `count` as equally as they can."""
    folders: dict[PurePosixPath, list[int]] = {}
    for index, name in enumerate(names):
        if group in (folder := PurePosixPath(name).parent).parts:
            folders.setdefault(folder, []).append(index)
    if not folders:
        raise InputError(f"groups names {group}, but no image beside {names[0]} lies in a folder of that name.")
    turns = [folder for folder in chain(*zip_longest(*([each] * len(own) for each, own in folders.items()))) if folder]
    return sorted(chain(*(evenly_spaced(own, turns[:count].count(each)) for each, own in folders.items())))


def _first_lam(bench: Bench, indices: Sequence[int]) -> float:
    guesses = [guess_lam(bench.measure([index])[1], bench.H).item() for index in indices]
    return 2.0 ** round(fmean(map(math.log2, guesses)))  # on a fixed ladder, so that other runs meet the same trials


def _search(bench: Bench, contender: Contender, indices: Sequence[int], axes: Sequence[Axis], trials: int) -> Search:
    def score(settings: dict[str, float]) -> float:
        try:
            return fmean(row["snr"] for row in bench.rows(contender.using(settings), indices).values())
        except DivergenceError:
            return -math.inf

    return search(score, axes, trials)
