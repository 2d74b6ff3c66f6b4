from pathlib import Path

import pytest
import torch
import yaml

from projnet import InputError
from projnet.networks import PaperUNet, Projector, SmallUNet, build_network, unet

CONF = Path(__file__).parents[2] / "conf" / "network"


def randomised(network):
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for weight in network.parameters():
            weight.copy_(0.1 * torch.randn(weight.shape, generator=generator))
    return network


def images(*shape):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(1))


def test_the_papers_network_has_about_34_million_weights():
    with torch.device("meta"):
        network = build_network(yaml.safe_load((CONF / "paper.yaml").read_text()))
    assert sum(weight.numel() for weight in network.parameters()) == pytest.approx(34.5e6, rel=0.01)


@pytest.mark.parametrize("network", [SmallUNet([4, 8, 8]), PaperUNet([4, 8, 8], 100)], ids=["small", "paper"])
@pytest.mark.parametrize("shape", [(32, 32), (37, 21), (3, 5)])
def test_an_untrained_network_is_the_identity_at_any_size(network, shape):
    x = images(2, 1, *shape)
    assert torch.equal(network(x), x)


@pytest.mark.parametrize("network", [SmallUNet([4, 8]), PaperUNet([4, 8], 100)], ids=["small", "paper"])
def test_a_slice_does_not_depend_on_its_batch(network):
    x = images(3, 1, 24, 24)
    torch.testing.assert_close(randomised(network)(x)[1:2], network(x[1:2]))


def test_the_small_network_ignores_the_unit():
    F, x = Projector(randomised(SmallUNet([4, 8])), "float32"), images(1, 1, 24, 24)
    assert not torch.allclose(F(x), x, atol=1e-3)
    torch.testing.assert_close(F(1e-4 * x) * 1e4, F(x))


def test_the_projector_is_a_frozen_copy_that_clamps():
    network, x = randomised(SmallUNet([4, 8])), images(2, 1, 24, 24) - 0.5
    F, expected = Projector(network, "float32"), network(x).detach().clamp_min(0)
    torch.nn.init.zeros_(network.last.weight)
    torch.testing.assert_close(F(x), expected)
    assert not F(x).requires_grad


def test_bfloat16_rounds_the_correction_and_not_the_image():
    network, x = randomised(SmallUNet([4, 8])), images(1, 1, 24, 24)
    exact, reduced = (Projector(network, precision, clamp=False)(x) for precision in ("float32", "bfloat16"))
    assert 0 < (reduced - exact).norm() < 0.02 * (exact - x).norm()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "os.system"}, "network.name"),
        ({"name": "small", "widths": []}, "network.widths"),
        ({"name": "small", "widths": [4], "depth": 3}, "depth"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        build_network(settings)


@pytest.mark.parametrize(("name", "blocks"), [("small", 2), ("guided", 1)])
def test_tiles_give_what_the_whole_image_does(name, blocks, monkeypatch):
    torch.manual_seed(0)
    network, x = build_network({"name": name, "widths": [4, 4, 4], "blocks": blocks}), torch.rand(1, 1, 301, 270)
    torch.nn.init.normal_(network.last.weight)
    whole, sizes = network(x), []
    monkeypatch.setattr(unet, "_WHOLE", 40**2)
    network.first.register_forward_pre_hook(lambda _, inputs: sizes.append(inputs[0].shape[-2]))
    torch.testing.assert_close(network(x), whole)
    assert max(sizes) < 150
