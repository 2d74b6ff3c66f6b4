"""The LightningModule: network, loss and optimiser."""

from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from projnet.networks import uses_bfloat16
from projnet.operators import Operator
from projnet.operators.interface import visible
from projnet.training.datamodule import Batch, LiveBatch
from projnet.training.live import Pass
from projnet.training.muon import Muon
from projnet.training.objective import LOSSES, ClippedSGD
from projnet.training.schedule import Schedule
from projnet.training.scores import MeanScores

_USUAL_SIDE = 192  # of a live run's image. A wider one has a surer gradient, and counts for more


class ProjectorModule(LightningModule):
    """Trains `network` to map perturbed images to true ones. Validation is one pass on the FBP."""

    def __init__(
        self,
        network: nn.Module,
        H: Operator,
        schedule: Schedule,
        precision: str = "auto",
        optimizer_state: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.network = network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.H, self.schedule, self.precision = H, schedule, precision
        self.loss = schedule.stages()[0].loss  # the callback sets each stage's
        self.scores = MeanScores(H)
        self._optimizer_state = optimizer_state

    def forward(self, images: Tensor) -> Tensor:
        with torch.autocast(self.device.type, torch.bfloat16, enabled=uses_bfloat16(self.precision, self.device)):
            return self.network(images.contiguous(memory_format=torch.channels_last))

    def training_step(self, batch: Batch | LiveBatch, index: int) -> dict[str, Tensor]:
        if not batch.ensembles:  # a rank with no share of this step must still join the exchange of gradients
            nothing = torch.stack([weight.sum() for weight in self.network.parameters()]).sum() * 0
            return {"loss": nothing, "samples": nothing.new_zeros(0)}
        if isinstance(batch, LiveBatch):
            losses = torch.cat([self._live_loss(each) for each in batch.passes])
        else:
            losses = self._losses(self(batch.inputs), batch.targets)
        # DDP averages over ranks. This weight turns that into the mean over samples, however they are shared out.
        return {"loss": losses.sum() * (self.trainer.world_size / batch.total), "samples": losses.detach()}

    def _live_loss(self, each: Pass) -> Tensor:
        estimate = self(each.inputs[:, : getattr(self.network, "channels", 1)])
        each.advance(estimate)
        return self._losses(estimate, each.target) * (each.target.shape[-1] / _USUAL_SIDE)

    def _losses(self, estimate: Tensor, targets: Tensor) -> Tensor:
        if self.schedule.clamp:  # only in air: elsewhere a clamp would cut off the gradient that mends the error
            estimate = torch.where(targets > 0, estimate, estimate.clamp_min(0))
        return LOSSES[self.loss]((estimate - targets).flatten(1), self.network.value_scale)

    def validation_step(self, batch: Batch, index: int) -> None:
        estimate = visible(self(batch.inputs).clamp(min=0), self.H) if batch.ensembles else batch.inputs
        self.scores.update(estimate[:, 0], batch.targets[:, 0])

    def configure_optimizers(self) -> torch.optim.Optimizer:
        plan, weights = self.schedule, self.network.parameters()
        optimizer: torch.optim.Optimizer  # its rate is set before each step
        if plan.optimizer == "sgd":
            optimizer = ClippedSGD(weights, 0.0, plan.momentum, plan.weight_decay, plan.clip)
        elif plan.optimizer == "muon":
            precision = torch.bfloat16 if uses_bfloat16(self.precision, self.device) else torch.float32
            optimizer = Muon(weights, 0.0, plan.momentum, plan.weight_decay, precision)
        else:
            optimizer = torch.optim.AdamW(
                weights, 0.0, (float(plan.momentum), 0.99), weight_decay=plan.weight_decay, fused=True
            )
        if self._optimizer_state:
            # The groups hold only settings, some of which belong to the torch version that wrote them.
            optimizer.load_state_dict({**optimizer.state_dict(), "state": self._optimizer_state["state"]})
        return optimizer

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.schedule.optimizer != "sgd" and self.schedule.clip:
            nn.utils.clip_grad_norm_(self.network.parameters(), self.schedule.clip, foreach=True)
