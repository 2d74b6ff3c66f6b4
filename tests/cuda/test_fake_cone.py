import numpy as np
import pytest
import torch

import projnet
from projnet.errors import ProjnetError
from projnet.problems.ct.cone import astra_cone


def test_the_cone_on_the_second_gpu_matches_the_cpu_and_a_failed_call_is_an_error(gpus):
    keys = {"center": 15.2, "center_row": 11.0, "tilt": 0.1, "pixel_size": 0.5, "support": "circle"}
    H = projnet.ConeBeam(24, 5, 28, slices=16, rows=26, source_to_axis=30, source_to_detector=50, **keys)
    z, y, x = np.ogrid[:16, :24, :24]
    volume = torch.from_numpy(np.exp(-((z - 6) ** 2 + (y - 9) ** 2 + (x - 15) ** 2) / 20)).float()
    for apply, values in ((H, volume), (H.adjoint, H(volume)), (H.fbp, H(volume))):
        found, expected = apply(values.to("cuda:1")), apply(values)
        assert found.device == torch.device("cuda:1")
        assert (found.cpu() - expected).norm() < 0.15 * expected.norm()
    assert gpus.touched == {1}
    for apply, values in ((H, volume.to("cuda:1")), (H.adjoint, H(volume).to("cuda:1"))):
        whole, gpus.astra.room = apply(values), values.numel() // 4
        torch.testing.assert_close(apply(values).cpu(), whole.cpu(), rtol=1e-4, atol=1e-4)  # in parts
        gpus.astra.room = 0
        with pytest.raises(ProjnetError, match=r"ASTRA failed on cuda:1.*Failed to perform"):
            apply(values)
        gpus.astra.room = np.inf
    assert not gpus.astra.linked


def test_the_self_test_catches_a_mirrored_volume(gpus, monkeypatch):
    vectors = astra_cone._cone_vectors
    monkeypatch.setattr(astra_cone, "_cone_vectors", lambda geometry: vectors(geometry) * np.tile([1, -1, 1], 4))
    H = projnet.ConeBeam(8, 2, source_to_axis=30, source_to_detector=50)
    for _ in range(2):
        with pytest.raises(ProjnetError, match="differs from the CPU's"):
            H(torch.zeros(H.image_shape, device="cuda"))
