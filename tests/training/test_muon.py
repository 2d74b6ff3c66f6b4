import pytest
import torch

from projnet.training.muon import Muon


def noise(*shape, seed):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("precision", [torch.float32, torch.bfloat16])
def test_a_wide_layer_steps_along_its_gradients_polar_factor(precision):
    weight = torch.nn.Parameter(torch.zeros(24, 32, 3, 3))
    weight.grad = noise(24, 32, 3, 3, seed=0) * torch.logspace(0, -1.5, 24).view(-1, 1, 1, 1)
    left, _, right = torch.linalg.svd(weight.grad.flatten(1), full_matrices=False)
    Muon([weight], 1.0, 0.9, 0.0, precision).step()
    assert torch.cosine_similarity(-weight.flatten(), (left @ right).flatten(), 0) > 0.97
    assert weight.square().mean().sqrt().item() == pytest.approx(0.2, rel=0.2)


def test_a_narrow_layer_takes_adams_steps():
    ours, theirs = (torch.nn.Parameter(noise(8, 4, 3, 3, seed=0)) for _ in range(2))
    optimizers = Muon([ours], 0.1, 0.9, 0.0, torch.float32), torch.optim.Adam([theirs], 0.04, (0.9, 0.99))
    for step in range(5):
        ours.grad = theirs.grad = noise(8, 4, 3, 3, seed=step + 1)
        for optimizer in optimizers:
            optimizer.step()
    torch.testing.assert_close(ours, theirs)
