"""Training a projector. The only package that knows Lightning."""

from projnet.problems.noise import Noise
from projnet.training.augmentation import Augmentation
from projnet.training.datamodule import EnsembleData
from projnet.training.module import ProjectorModule
from projnet.training.scan_data import ScanData
from projnet.training.stages import Stages

__all__ = ["Augmentation", "EnsembleData", "Noise", "ProjectorModule", "ScanData", "Stages"]
