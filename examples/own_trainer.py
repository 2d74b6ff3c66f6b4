"""Train your own network in a stock Lightning Trainer, then reconstruct with it."""

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping
from torch import nn

import projnet
from projnet.data.sources import DataSettings, open_split
from projnet.training import EnsembleData, ProjectorModule, Stages


class Net(nn.Sequential):
    def forward(self, x):
        return x + super().forward(x)


torch.manual_seed(0)
H = projnet.ParallelBeam(48, views=12)
train, val = (list(open_split(DataSettings(train_phantoms=32), split, 48)) for split in ("train", "val"))
layers = [layer for width in (1, 24, 24) for layer in (nn.Conv2d(width, 24, 3, padding=1), nn.ReLU())]
module = ProjectorModule(Net(*layers, nn.Conv2d(24, 1, 1)), rpgd=True)
callbacks = [Stages(epochs=[2, 2, 1], crops=2), EarlyStopping("val_rpgd_snr", mode="max")]
Trainer(max_epochs=5, callbacks=callbacks).fit(module, datamodule=EnsembleData(train, val[:2], H))

truth = val[-1]
result = projnet.reconstruct(H(truth), H, projector=module.projector())
print(f"RPGD: {projnet.regressed_snr(result.image, truth):.1f} dB")
