"""Validation scores, averaged over images and ranks."""

import torch
from torch import Tensor
from torchmetrics import Metric

from projnet.metrics import image_scores
from projnet.operators import Operator

SCORES = ("snr", "sinogram_snr", "psnr", "ssim")


class MeanScores(Metric):
    """Regressed SNR, sinogram SNR, PSNR and SSIM. Ranks may hold different numbers of images, or none."""

    full_state_update = False
    sums: Tensor
    count: Tensor

    def __init__(self, H: Operator) -> None:
        super().__init__()
        self._score = lambda estimate, truth: image_scores(estimate, truth, H)
        self.add_state("sums", torch.zeros(len(SCORES), dtype=torch.float64), dist_reduce_fx="sum")
        self.add_state("count", torch.zeros(len(SCORES), dtype=torch.int64), dist_reduce_fx="sum")

    def update(self, estimate: Tensor, truth: Tensor) -> None:
        """Add images (batch, rows, columns). A score that is not finite, as on a blank slice, is left out."""
        if len(truth):
            scores = self._score(estimate, truth)
            values = torch.stack([scores[name] for name in SCORES]).to(self.sums)
            self.sums += values.nan_to_num(0, 0, 0).sum(1)
            self.count += values.isfinite().sum(1)

    def compute(self) -> dict[str, Tensor]:
        return dict(zip(SCORES, self.sums / self.count, strict=True))
