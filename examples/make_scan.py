"""Write scan.h5: two generated slices as a scanner would record them, with photon noise and an off-centre axis."""

import h5py
import numpy as np

import projnet
from projnet.data.sources import DataSettings, open_split

WATER = 0.02  # attenuation per mm
PHOTONS, DARK = 200_000, 100  # counts of one detector, in the open beam and with the beam off

# The object's pixels are finer than the reconstruction's, as a real object's would be.
phantoms = np.stack(list(open_split(DataSettings(test_phantoms=2), "test", 512)))
H = projnet.ParallelBeam(512, views=180, detectors=288, center=147.0, pixel_size=0.5, detector_pitch=1.0)
line_integrals = H(WATER * phantoms).numpy().transpose(1, 0, 2)  # (views, slices, detectors)

rng = np.random.default_rng(0)
with h5py.File("scan.h5", "w") as file:  # in the Data Exchange layout
    file["exchange/data"] = DARK + rng.poisson(PHOTONS * np.exp(-line_integrals))
    file["exchange/data_white"] = DARK + rng.poisson(PHOTONS, (10, 2, 288))
    file["exchange/data_dark"] = np.full((1, 2, 288), DARK)
    file["exchange/theta"] = np.degrees(H.geometry.angles)
print("Wrote scan.h5.")
