import numpy as np
import pytest
import torch

from projnet import InputError, ParallelBeam, metrics

TRUTH, NOISE = torch.rand(2, 3, 24, 24, generator=torch.Generator().manual_seed(0))


def test_regressed_snr_is_the_snr_of_the_least_squares_fit():
    estimate = -3 * (TRUTH + 0.1 * NOISE) + 7
    for value, x, truth in zip(
        metrics.regressed_snr(estimate, TRUTH), estimate.flatten(1), TRUTH.flatten(1), strict=True
    ):
        fit = np.polyval(np.polyfit(x.double(), truth.double(), 1), x.numpy())
        assert float(value) == pytest.approx(
            20 * np.log10(float(truth.norm()) / np.linalg.norm(fit - truth.numpy())), abs=1e-3
        )


def test_known_errors_give_known_figures():
    assert metrics.snr(1.1 * TRUTH, TRUTH).tolist() == pytest.approx([20] * 3, abs=1e-3)
    assert float(metrics.psnr(5 * torch.eye(8) + 0.05, 5 * torch.eye(8))) == pytest.approx(40, abs=1e-3)
    H = ParallelBeam(24, 5)
    assert metrics.misfit(1.01 * TRUTH, H(TRUTH), H).tolist() == pytest.approx([0.01] * 3, abs=1e-5)


def test_ssim_is_one_for_the_truth_and_ignores_the_unit():
    assert metrics.ssim(TRUTH, TRUTH).tolist() == pytest.approx([1] * 3, abs=1e-4)
    noisy = metrics.ssim(TRUTH + NOISE, TRUTH)
    assert (noisy < 0.8).all()
    torch.testing.assert_close(metrics.ssim(1e-3 * (TRUTH + NOISE), 1e-3 * TRUTH), noisy)


def test_mirrored_and_read_only_arrays_are_scored():
    estimate, truth = (TRUTH + NOISE).numpy(), np.broadcast_to(TRUTH.numpy(), TRUTH.shape)
    torch.testing.assert_close(metrics.snr(estimate[:, ::-1], truth[:, ::-1]), metrics.snr(TRUTH + NOISE, TRUTH))


def test_a_flat_estimate_has_a_finite_score():
    assert metrics.regressed_snr(torch.zeros_like(TRUTH), TRUTH).isfinite().all()


def test_batches_that_would_broadcast_against_each_other_are_refused():
    with pytest.raises(InputError, match="shapes"):
        metrics.snr(TRUTH[:, None], TRUTH)
