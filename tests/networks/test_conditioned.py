import pytest
import torch
from torch.nn import functional

import projnet
from projnet.networks import ConditionedUNet
from projnet.networks.convolution import Convolution


def test_growing_keeps_what_the_small_network_gave():
    small, grown = projnet.load_projector("clinical").network, ConditionedUNet([32, 48, 64, 96, 128])
    grown.grow_from(small.state_dict())
    x = torch.rand(1, 1, 64, 64, generator=torch.Generator().manual_seed(0))
    assert (small(x) - x).abs().max() > 0.1
    torch.testing.assert_close(grown(x), small(x), atol=1e-4, rtol=0)


def test_every_guide_matters_and_the_unit_does_not():
    torch.manual_seed(0)
    network = ConditionedUNet([4, 8])
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.1)
    x = torch.rand(1, 7, 13, 18)
    units = torch.tensor([1e-6] * 5 + [1, 1])[:, None, None]
    torch.testing.assert_close(network(x * units) * 1e6, network(x), atol=1e-4, rtol=1e-4)
    for channel in range(7):
        assert not torch.allclose(network(x * (1 + torch.eye(7)[channel, :, None, None])), network(x))
    assert network(torch.zeros(1, 7, 8, 8)).eq(0).all()


@pytest.mark.parametrize("columns", [40, 41, 42])
def test_the_fast_gradient_is_the_convolutions_own(columns):
    torch.manual_seed(0)
    layer, x = Convolution(3, 5).double(), torch.rand(2, 3, 37, columns, dtype=torch.float64, requires_grad=True)
    ours, theirs = layer(x), functional.conv2d(x, layer.weight, padding=1)
    assert type(ours.grad_fn) is not type(theirs.grad_fn)
    torch.testing.assert_close(*(torch.autograd.grad(y.square().sum(), [x, layer.weight]) for y in (ours, theirs)))
