"""The LightningModule: network, loss and optimiser."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import torch
from lightning.pytorch import Callback, LightningModule
from torch import Tensor, nn
from torchmetrics import MeanMetric

from projnet.errors import DivergenceError, InputError
from projnet.methods.method import Method
from projnet.methods.plan import RPGDSettings
from projnet.models.checkpoint import Checkpoint, content_of, write_weights
from projnet.models.model import Model
from projnet.networks import ResidualUNet, network_settings, uses_bfloat16
from projnet.networks.conditioned import on_parts
from projnet.networks.projector import Precision, uncompiled
from projnet.operators.interface import Operator
from projnet.pipeline.loading import read_checkpoint
from projnet.problems.table import problem_of
from projnet.seeding import generator
from projnet.settings import check
from projnet.solvers.gradient import GradientStep
from projnet.training.datamodule import Batch, EnsembleData, OnPolicyBatch, data_of
from projnet.training.ensembles import ON_POLICY
from projnet.training.muon import Muon
from projnet.training.objective import LOSSES, ClippedSGD, asked_for
from projnet.training.on_policy import Sample
from projnet.training.progress import Progress
from projnet.training.scan_data import HeldOutBatch, ScanData
from projnet.training.schedule import BY_STAGE, Schedule
from projnet.training.scores import MeanScores
from projnet.training.stages import Stages
from projnet.training.tally import Tally

Loss = Callable[..., Tensor]
MakeOptimizer = Callable[[Iterable[nn.Parameter]], torch.optim.Optimizer]

_USUAL_SIDE = 192  # of an on-policy run's image. A larger one has a surer gradient, and counts for more
_TRAINER_PRECISIONS = {"32-true": "float32", "bf16-mixed": "bfloat16", "16-mixed": "float16"}


class ProjectorModule(LightningModule):
    """Trains a network, from images (batch, 1, rows, columns) to images, to undo the perturbations of `EnsembleData`.

    Args:
        network: any module that keeps the shape of its images. It may come from `torch.compile`.
        loss: of one estimate and its target, each (1, 1, rows, columns), in place of the schedule's. Further
            arguments named `y` and `H` get the measurement (1, 1, *H.measurement_shape) and its operator.
        optimizer: makes one from the parameters. Its own rate becomes the peak of the schedule's.
        rpgd: also validate RPGD, as `val_rpgd_snr` and so on: True, or a dict of its settings.
        precision: of the network's passes. By default, the Trainer's.
    """

    def __init__(
        self,
        network: nn.Module,
        *,
        loss: Loss | None = None,
        optimizer: MakeOptimizer | None = None,
        rpgd: bool | Mapping[str, Any] = False,
        precision: str | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(network, nn.Module) or not any(weight.requires_grad for weight in network.parameters()):
            raise InputError(f"The network must be a torch.nn.Module with weights to train, not {network!r}.")
        if not callable(optimizer or callable):
            raise InputError("optimizer must make one from the parameters, as partial(torch.optim.Adam, lr=1e-3) does.")
        # In tuples, neither a compiled network nor a loss that is a module puts weights into the checkpoints.
        self._stepped, network = (network,), uncompiled(network)
        self.network, self._ours = network, isinstance(network, ResidualUNet)
        if self._ours:  # another network may call `view`, which needs the usual layout
            network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.rpgd = None if rpgd is False else RPGDSettings.parse({} if rpgd is True else rpgd)
        self.scores, self.rpgd_scores = MeanScores(), MeanScores()
        self.held_out_snr = MeanMetric()
        self.progress, self.tally = Progress(), Tally()
        self.validated: dict[str, float] = {}  # the running epoch's latest scores
        self.record: dict[str, Any] | None = None  # a command's config, which checkpoints then hold
        self.optimizer_state: dict[str, Any] | None = None  # to start from
        self._asked = asked_for(loss) if loss is not None else set()
        self._own_loss, self._make_optimizer = (loss,) if loss is not None else (), optimizer
        self._precision = check("precision", precision, Precision | None)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: str | Path, map_location: Any = None, *, network: nn.Module | None = None, **options: Any
    ) -> Self:
        """A module with the weights of any projnet checkpoint, or of "shipped". Pass `network` if it is your own."""
        options.pop("weights_only", None)  # always
        checkpoint = read_checkpoint(checkpoint_path)
        module = cls(replace(checkpoint, own_network=network).network(), **options)
        module._loaded = replace(checkpoint, optimizer=None, progress=None, own_network=module.network)
        return module.to(map_location) if map_location else module

    _loaded: Checkpoint | None = None  # what the network was trained for,
    _loaded_at = 0  # which holds until a step after this one
    _resumed: dict[str, Any] | None = None  # the settings of the checkpoint that the Trainer has loaded
    scheduled: torch.optim.Optimizer | None = None  # the optimiser whose rate the schedule sets

    @property
    def data(self) -> EnsembleData:
        return data_of(self.trainer)

    @property
    def precision(self) -> str:
        """Of the network's passes: float32, bfloat16 or float16."""
        if self._precision:
            return "bfloat16" if uses_bfloat16(self._precision, self.device) else "float32"
        return _TRAINER_PRECISIONS[self._trainer.precision] if self._trainer else "float32"

    @property
    def _fitting(self) -> bool:
        """Whether a fit has taken steps, whose settings then count."""
        return bool(self._trainer and self._trainer.state.fn == "fit" and self.progress.global_step)

    def checkpoint(self) -> Checkpoint:
        """The network as it is now, with what it has been trained for."""
        if self._loaded and self.progress.global_step == self._loaded_at and not self._fitting:
            return replace(self._loaded, weights=self.network.state_dict())
        if self._trainer is None:
            raise InputError("This module has not been trained yet. Fit it first, or use load_from_checkpoint.")
        data, progress = self.data, self.progress
        epoch = progress.epoch if progress.step else max(progress.epoch - 1, 0)
        return Checkpoint(
            weights=self.network.state_dict(),
            settings=self.record or self._described(),
            operator=problem_of(data.H).settings_of(data.H),
            stage=data.schedule.stage(epoch).number,
            epoch=epoch,
            global_step=progress.global_step,
            own_network=self.network,
        )

    def projector(self, precision: str = "auto") -> Model:
        """A frozen copy of the network with its recipe, for `projnet.rpgd` and `projnet.reconstruct`."""
        return self.checkpoint().projector(precision).to(self.device)

    def save(self, path: str | Path) -> None:
        """Write the weights and their recipe, for `checkpoint=`."""
        write_weights(self.checkpoint(), path)

    def _described(self) -> dict[str, Any]:
        data, kind = self.data, type(self.data.H)
        own = {} if data.H.problem_name else {"_target_": f"{kind.__module__}.{kind.__qualname__}"}
        record = {name: vars(getattr(data, name)) for name in ("noise", "variety", "schedule")}
        record |= {"operator": data.H.built_from or own, "network": network_settings(self.network), "data": {}}
        record |= {"seed": data.seed, "passes": data.iteration_rule, "from_scan": isinstance(data, ScanData)}
        return json.loads(json.dumps(record, default=list))  # plain values, as from a config

    def configure_callbacks(self) -> list[Callback]:
        callbacks = self.trainer.callbacks  # type: ignore[attr-defined]
        return [] if any(isinstance(callback, Stages) for callback in callbacks) else [Stages()]

    def setup(self, stage: str) -> None:
        if self.trainer.precision not in _TRAINER_PRECISIONS:
            raise InputError(
                f"precision={self.trainer.precision} would convert the images and the weights, which must stay "
                f"float32. Use one of {', '.join(_TRAINER_PRECISIONS)}."
            )
        for loss in self._own_loss:
            if isinstance(loss, nn.Module):
                loss.to(self.trainer.strategy.root_device)
        if stage == "fit":
            self.data.keeps_scans = bool(self._asked)
            self._check_loss()
            self.save_hyperparameters(self.record or self._described(), logger=self.record is None)

    def _check_loss(self) -> None:
        data, asked = self.data, " and ".join(sorted(self._asked))
        if asked and isinstance(data, ScanData):
            raise InputError(
                f"On a scan with no true image, a loss gets the held-out error, and cannot ask for {asked}."
            )
        cropped = (data.schedule.crop_size or math.inf) < max(data.H.image_shape) and data.schedule.names != [ON_POLICY]
        if asked and cropped:
            raise InputError(f"A loss that asks for {asked} needs whole images. Set schedule.crop_size to null (None).")

    def forward(self, images: Tensor) -> Tensor:
        halved = self.precision != "float32"
        with torch.autocast(self.device.type, getattr(torch, self.precision) if halved else None, enabled=halved):
            laid_out = images.contiguous(memory_format=torch.channels_last) if self._ours else images
            result = on_parts(self._stepped[0] if torch.is_grad_enabled() else self.network, laid_out)
        if not isinstance(result, Tensor) or result.shape != images[:, :1].shape:
            got = tuple(result.shape) if isinstance(result, Tensor) else f"a {type(result).__name__}"
            raise InputError(
                f"The network must keep the shape of its images, but turned {tuple(images.shape)} into {got}."
            )
        return result if result.is_complex() else result.float()

    def training_step(self, batch: Batch | OnPolicyBatch, index: int) -> dict[str, Tensor]:
        if not batch.ensembles:  # a rank with no share of this step must still join the exchange of gradients
            nothing = torch.stack([weight.sum() for weight in self.network.parameters()]).sum() * 0
            return {"loss": nothing, "samples": nothing.new_zeros(0)}
        with self._stepping(self.progress.global_step):
            if isinstance(batch, OnPolicyBatch):
                samples = (self.data.live.advance(group, batch.step, self._on_channels) for group in batch.groups)
                losses = torch.cat([self._on_policy_loss(*each) for each in samples])
            else:
                losses = self._losses(self(batch.inputs), batch.targets, batch.scans)
        # DDP averages over ranks. This weight turns that into the mean over samples, however they are shared out.
        return {"loss": losses.sum() * (self.trainer.world_size / batch.total), "samples": losses.detach()}

    def settle(self) -> None:
        """Bring the progress up to date with the steps' losses and errors, in one read."""
        self.data.live.conclude(self.tally.settle(self.progress, self.data.live.errors))

    @contextmanager
    def _stepping(self, step: int) -> Iterator[None]:
        """Keep the Trainer's autocast away from operators and scores, and let dropout draw the same after a resume."""
        gpus = [self.device] if self.device.type == "cuda" else []
        draws = not self._ours or bool(self._own_loss)
        with torch.autocast(self.device.type, enabled=False), torch.random.fork_rng(gpus, enabled=draws):
            if draws:
                seed = int(generator(self.data.seed, "torch", step, self.global_rank).integers(2**63))
                torch.default_generator.manual_seed(seed)
                if gpus:
                    torch.cuda.manual_seed(seed)
            yield

    def _on_channels(self, inputs: Tensor) -> Tensor:
        return self(inputs[:, : self.network.channels if self._ours else 1])

    def _on_policy_loss(self, each: Sample, step: GradientStep) -> Tensor:
        estimate = each.estimate
        if each.weights is not None:
            estimate = each.target + each.weights * (estimate - each.target)
        scans = [(y[0], step.H) for y in (step.y if self._asked else ())]
        return self._losses(estimate, each.target, scans) * (each.target[0].numel() ** 0.5 / _USUAL_SIDE)

    def _losses(self, estimate: Tensor, targets: Tensor, scans: Sequence[tuple[Tensor, Operator]]) -> Tensor:
        schedule = self.data.schedule
        if targets.is_complex() and not self._asked:
            estimate, targets = (torch.cat([each.real, each.imag], 1) for each in (estimate, targets))
        elif schedule.clamp and problem_of(self.data.H).absolute_unit:
            # Only in air: elsewhere a clamp would cut off the gradient that mends the error.
            estimate = torch.where(targets > 0, estimate, estimate.clamp_min(0))
        for loss in self._own_loss:  # sample by sample, so that it does not matter how the ranks share a batch
            offers = [{"y": y[None, None], "H": H} for y, H in scans] or [{}] * len(targets)
            samples = zip(estimate.split(1), targets.split(1), offers, strict=True)
            return torch.stack([loss(*pair, **{key: own[key] for key in self._asked}).mean() for *pair, own in samples])
        scale: Any = self.network.value_scale if self._ours else 1.0
        return LOSSES[schedule.stage(self.progress.epoch).loss]((estimate - targets).flatten(1), scale)

    def validation_step(self, batch: Batch | HeldOutBatch, index: int) -> None:
        if isinstance(batch, HeldOutBatch):
            with self._stepping(-1):
                for fold in batch.folds():
                    self.held_out_snr.update(fold.snr(self.solver()(fold.y, fold.H).image))
            return
        H, truth = self.data.H, batch.targets[:, 0]
        with self._stepping(-1):
            estimate, inner = truth, batch.adapted.operator if batch.adapted else H
            if batch.ensembles:
                estimate = inner.constrain(self(batch.inputs))[:, 0]
            self.scores.update(batch.adapted.outward(estimate) if batch.adapted else estimate, truth, H)
            if self.rpgd:
                try:
                    self.rpgd_scores.update(self.solver()(batch.measured, H).image if len(truth) else truth, truth, H)
                except DivergenceError:
                    self.rpgd_scores.update(None, truth, H)

    def test_step(self, batch: Batch, index: int) -> None:
        self.validation_step(batch, index)

    def solver(self) -> Method:
        """RPGD with the network as it is now, as `projnet-reconstruct` would run it."""
        projector = self.projector("bfloat16" if self.precision == "bfloat16" else "float32")
        return Method("rpgd", projector, self.rpgd or RPGDSettings())

    def take_scores(self, split: str = "val") -> dict[str, float]:
        """Those of the validation steps since the last call, over all ranks."""
        if isinstance(self.data, ScanData):
            snr = self.held_out_snr.compute().item()
            self.held_out_snr.reset()
            return {"val_rpgd_snr": snr}
        metrics = {split: self.scores} | ({f"{split}_rpgd": self.rpgd_scores} if self.rpgd else {})
        scores: dict[str, float] = {}
        for prefix, metric in metrics.items():
            scores |= {f"{prefix}_{name}": score.item() for name, score in metric.compute().items()}
            metric.reset()
        return scores

    def on_validation_epoch_end(self) -> None:
        scores = self.take_scores()
        for name, score in scores.items():
            self.log(name, score, prog_bar=name in ("val_snr", "val_rpgd_snr"), sync_dist=True)
        if self.trainer.state.fn == "fit" and not self.trainer.sanity_checking:
            self.validated = scores

    def on_test_epoch_end(self) -> None:
        self.log_dict(self.take_scores("test"), sync_dist=True)

    def on_train_end(self) -> None:
        """Another data module, as for a test, must not change what the network was trained for."""
        self._loaded, self._loaded_at = replace(self.checkpoint(), weights={}), self.progress.global_step

    def configure_optimizers(self) -> Any:
        plan, weights, saved = self.data.schedule, self.network.parameters(), self.optimizer_state
        optimizer: torch.optim.Optimizer  # `Stages` sets its rate before each step
        if self._make_optimizer:
            optimizer = self._make_optimizer(weights)
            if not isinstance(optimizer, torch.optim.Optimizer):
                raise InputError(f"optimizer must make a torch.optim.Optimizer, not a {type(optimizer).__name__}.")
            for group in optimizer.param_groups:
                group["peak_lr"] = float(group["lr"])
        elif plan.optimizer == "sgd":
            optimizer = ClippedSGD(weights, plan.peak_rate, plan.momentum, plan.weight_decay, plan.clip)
        elif plan.optimizer == "muon":
            precision = torch.bfloat16 if self.precision == "bfloat16" else torch.float32
            optimizer = Muon(weights, plan.peak_rate, plan.momentum, plan.weight_decay, precision)
        else:
            fused = self.precision != "float16"  # or the gradients would still be scaled when they are clipped
            betas = (float(plan.momentum), 0.99)
            optimizer = torch.optim.AdamW(weights, plan.peak_rate, betas, weight_decay=plan.weight_decay, fused=fused)
        if saved:
            # Our groups hold only settings, some of which belong to the torch version that wrote them.
            optimizer.load_state_dict(
                optimizer.state_dict() | (saved if self._make_optimizer else {"state": saved["state"]})
            )
        self.scheduled = optimizer
        return optimizer

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        clip = self.data.schedule.clip
        if clip and not isinstance(optimizer, ClippedSGD) and self.trainer.gradient_clip_val is None:
            nn.utils.clip_grad_norm_(self.network.parameters(), clip, foreach=True)

    def on_save_checkpoint(self, content: dict[str, Any]) -> None:
        """Lightning's checkpoints are projnet's too."""
        self.settle()
        self.data.live.gather()
        ours = content_of(replace(self.checkpoint(), progress=vars(self.progress) if "callbacks" in content else None))
        content.update({key: value for key, value in ours.items() if key not in content})

    def on_load_checkpoint(self, content: dict[str, Any]) -> None:
        if self.trainer.state.fn != "fit":
            stored = read_checkpoint(self.trainer.ckpt_path or "")
            self._loaded = replace(stored, weights={}, optimizer=None, progress=None, own_network=self.network)
            self._loaded_at = self.progress.global_step
            return
        if not content.get("progress") or not content.get("optimizer_states"):
            raise InputError("This checkpoint holds no training state. Start from it with load_from_checkpoint.")
        self.progress, self._resumed = Progress(**content["progress"]), content["settings"]
        content.pop("loops", None)  # they would replay batches and skip hooks; `Stages` sets the counters instead

    def check_resumed(self) -> None:
        """Refuse other settings than those of the checkpoint that was loaded. A finished one may get more epochs."""
        ours, theirs, self._resumed = self._described(), self._resumed, None
        if theirs is None:
            return
        before = Schedule.parse(theirs["schedule"])
        free = BY_STAGE if self.progress.epoch == before.total_epochs and self.data.schedule.extends(before) else ()
        changed = [key for key, value in theirs["schedule"].items() if ours["schedule"].get(key) != value]
        changed = [f"schedule.{key}" for key in changed if key not in free]
        if changed := changed + [key for key in ("seed", "passes") if ours[key] != theirs.get(key, ours[key])]:
            raise InputError(
                f"The checkpoint was trained with another {', '.join(changed)}. Restore that, or start a new training "
                "from its weights with load_from_checkpoint."
            )
