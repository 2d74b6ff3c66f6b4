"""Validation scores, averaged over images and ranks."""

import math
from operator import itemgetter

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

    def __init__(self) -> None:
        super().__init__()
        self.add_state("sums", torch.zeros(len(SCORES), dtype=torch.float64), dist_reduce_fx="sum")
        self.add_state("count", torch.zeros(len(SCORES), dtype=torch.int64), dist_reduce_fx="sum")

    def update(self, estimate: Tensor | None, truth: Tensor, H: Operator) -> None:
        """Add images (batch, rows, columns). A score that is not finite, as on a blank slice, is left out."""
        if estimate is None:  # a run that diverged scores 0, where leaving it out would flatter the mean
            self.count += len(truth)
        elif len(truth):
            scores = image_scores(estimate, truth, H)
            values = torch.stack([scores[name] for name in SCORES]).to(self.sums)
            self.sums += values.nan_to_num(0, 0, 0).sum(1)
            self.count += values.isfinite().sum(1)

    def compute(self) -> dict[str, Tensor]:
        return dict(zip(SCORES, self.sums / self.count, strict=True))


def ranked_score(rows: list[dict[str, float]]) -> tuple[str, dict[str, float] | None]:
    """The column that ranks epochs, which is RPGD's SNR if any epoch has it, and the first row where it is highest."""
    key = "val_rpgd_snr" if any("val_rpgd_snr" in row for row in rows) else "val_snr"
    return key, max((row for row in rows if math.isfinite(row.get(key, math.nan))), key=itemgetter(key), default=None)
