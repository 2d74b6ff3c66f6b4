"""Train a network through five iterations of RPGD, with plain torch."""

import torch

import projnet
from projnet.data.sources import DataSettings, open_split
from projnet.networks import build_network

torch.manual_seed(0)
H = projnet.ParallelBeam(48, 8)
train, test = (torch.stack(list(open_split(DataSettings(train_phantoms=32), split, 48))) for split in ("train", "test"))
network = build_network({"name": "small", "widths": [16, 24]})
optimizer = torch.optim.Adam(network.parameters(), 3e-3)


def solved(truth, **keys):
    return projnet.rpgd(H(truth), H, lambda x: network(x).relu(), max_iterations=5, **keys).image


before = projnet.regressed_snr(solved(test), test).mean()
for _ in range(100):
    truth = train[torch.randint(len(train), (2,))]
    optimizer.zero_grad()
    (solved(truth, differentiable=True) - truth).square().mean().backward()
    optimizer.step()
after = projnet.regressed_snr(solved(test), test).mean()
print(f"From {before:.1f} dB to {after:.1f} dB")
