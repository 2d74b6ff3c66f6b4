"""`preset=paper` beside Algorithm 1 written with a dense matrix and the bare network."""

import numpy as np
import pytest
import torch

import projnet
from projnet.cli import reconstruct
from projnet.cli.entry import compose
from projnet.data.sources import DataSettings, open_split

SIZE, VIEWS = 32, 12


def algorithm_1(y, H, network, C):
    A = H(torch.eye(SIZE**2).reshape(-1, SIZE, SIZE)).flatten(1).T.double().numpy()
    gamma, x, alpha, before = 0.5 * VIEWS / np.linalg.norm(A, 2) ** 2, H.fbp(y).double().numpy().ravel(), 1.0, None
    for k in range(100):
        v = x - gamma * A.T @ (A @ x - y.numpy().ravel()) if k else x
        z = network(torch.from_numpy(v).float().view(1, 1, SIZE, SIZE)).clamp_min(0).double().numpy().ravel()
        gap = np.linalg.norm(z - x)
        if k and gap > C * before:
            alpha *= C * before / gap
        x, before = (1 - alpha) * x + alpha * z, gap
        if k and alpha * gap <= 1e-4 * np.linalg.norm(x):
            break
    return x.reshape(SIZE, SIZE)


@pytest.mark.parametrize(
    ("model", "degrees", "C"), [("shipped", 180, 0.99), ("shipped", 120, 0.9), ("clinical", 180, 0.99)]
)
def test_the_preset_is_algorithm_1_and_a_given_key_wins(model, degrees, C, tmp_path):
    H = projnet.ParallelBeam(SIZE, VIEWS, arc=np.radians(degrees))
    y = H(open_split(DataSettings(), "val", SIZE)[0])
    expected = algorithm_1(y, H, projnet.load_projector(model).network, C)
    keys = {} if C == 0.99 else {"C": C}
    call = projnet.reconstruct(y, H, preset="paper", rpgd=keys, checkpoint=model, precision="float32", device="cpu")

    np.savez(tmp_path / "y.npz", sinogram=y, angles=np.degrees(H.geometry.angles))
    arguments = [f"input={tmp_path}/y.npz", f"output={tmp_path}/x.npy", f"operator.size={SIZE}", f"checkpoint={model}"]
    arguments += ["preset=paper", "precision=float32", "device=cpu", "operator.support=square"]
    reconstruct.job(compose("reconstruct", [*arguments, *(f"rpgd.{key}={value}" for key, value in keys.items())]))
    for image in (call.image.numpy(), np.load(tmp_path / "x.npy")):
        assert np.linalg.norm(image - expected) < 1e-3 * np.linalg.norm(expected)
