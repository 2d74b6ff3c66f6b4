from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.sparse import coo_array

import projnet
from projnet.errors import ProjnetError
from projnet.problems.ct.cone import astra_cone


def ray_matrix(rays, grid):
    """ASTRA's `cone_vec` as its manual defines it, with unit voxels: (rows, views, columns) from (z, y, x)."""
    shape = np.array([grid[f"Grid{axis}Count"] for axis in ("Slice", "Row", "Col")])
    source, middle, across, down = rays["Vectors"].reshape(-1, 4, 1, 3).swapaxes(0, 1)
    v, u = (np.arange(count) - (count - 1) / 2 for count in (rays["DetectorRowCount"], rays["DetectorColCount"]))
    ways = middle + u[:, None] * across + v[:, None, None, None] * down - source
    ways /= np.linalg.norm(ways, axis=-1, keepdims=True)
    steps = np.linalg.norm(source[0]) + np.arange(-shape.max(), shape.max())
    points = (source[..., None, :] + steps[:, None] * ways[..., None, :]).reshape(-1, len(steps), 3)
    points, matrix = points[..., ::-1] + (shape - 1) / 2, 0
    for corner in np.ndindex(2, 2, 2):
        voxels = np.floor(points).astype(int) + corner
        inside = ((voxels >= 0) & (voxels < shape)).all(-1)
        places = np.nonzero(inside)[0], np.ravel_multi_index(voxels[inside].T, shape)
        matrix += coo_array(
            ((1 - np.abs(points - voxels)[inside]).prod(-1), places), (len(points), shape.prod())
        ).tocsr()
    return matrix


@pytest.fixture
def astra3d(gpus):
    astra, matrices = gpus.astra, []

    def create(kind, rays, grid, options):
        assert kind == "cuda3d"
        matrices.append(ray_matrix(rays, grid))
        return len(matrices) - 1

    def apply(matrix, source, out):
        assert source.device == out.device == torch.device("cuda", gpus.current)
        assert source.is_contiguous()
        if not astra.failures:
            out.copy_(torch.from_numpy(matrix @ source.cpu().numpy().ravel()).reshape(out.shape))

    astra.create_projector = create
    astra.projector3d = SimpleNamespace(
        direct_FP=lambda number, source, out: apply(matrices[number], source, out),
        direct_BP=lambda number, source, out: apply(matrices[number].T, source, out),
        delete=lambda number: None,
    )
    yield astra
    astra_cone.self_test_cone.cache_clear()


def test_the_cone_on_the_second_gpu_matches_the_cpu_and_a_failed_call_is_an_error(gpus, astra3d):
    keys = {"center": 15.2, "center_row": 11.0, "tilt": 0.1, "pixel_size": 0.5, "support": "circle"}
    H = projnet.ConeBeam(24, 5, 28, slices=16, rows=26, source_to_axis=30, source_to_detector=50, **keys)
    z, y, x = np.ogrid[:16, :24, :24]
    volume = torch.from_numpy(np.exp(-((z - 6) ** 2 + (y - 9) ** 2 + (x - 15) ** 2) / 20)).float()
    for apply, values in ((H, volume), (H.adjoint, H(volume)), (H.fbp, H(volume))):
        found, expected = apply(values.to("cuda:1")), apply(values)
        assert found.device == torch.device("cuda:1")
        assert (found.cpu() - expected).norm() < 0.15 * expected.norm()
    assert gpus.touched == {1}
    astra3d.failures = 1
    with pytest.raises(ProjnetError, match="ASTRA failed on cuda:1"):
        H(volume.to("cuda:1"))


def test_the_self_test_catches_a_mirrored_volume(gpus, astra3d, monkeypatch):
    vectors = astra_cone._cone_vectors
    monkeypatch.setattr(astra_cone, "_cone_vectors", lambda geometry: vectors(geometry) * np.tile([1, -1, 1], 4))
    H = projnet.ConeBeam(8, 2, source_to_axis=30, source_to_detector=50)
    for _ in range(2):
        with pytest.raises(ProjnetError, match="differs from the CPU's"):
            H(torch.zeros(H.image_shape, device="cuda"))
