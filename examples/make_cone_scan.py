"""Write cone_scan/, a generated laboratory scan: 60 raw frames beside a Nikon-style file that describes them."""

from pathlib import Path

import numpy as np
import tifffile

import projnet

rng = np.random.default_rng(0)
z, y, x = np.ogrid[-1:1:96j, -1:1:96j, -1:1:96j]
volume = np.where((x / 0.8) ** 2 + (y / 0.65) ** 2 + (z / 0.85) ** 2 < 1, 0.1, 0)  # per mm
for a, b, c, radius in rng.uniform([-0.6, -0.5, -0.6, 0.04], [0.6, 0.5, 0.6, 0.16], (70, 4)):
    volume[((x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 < radius**2) & (volume > 0)] = rng.choice([0, 0.16, 0.25])

# As in a real scanner, the file does not know that the axis is off the middle, and leans.
distances = {"source_to_axis": 60, "source_to_detector": 150}
H = projnet.ConeBeam(96, 60, 104, rows=104, pixel_size=0.2, center=53.2, tilt=np.radians(1.5), **distances)
(folder := Path("cone_scan")).mkdir(exist_ok=True)
for number, frame in enumerate(rng.poisson(2e4 * np.exp(-H(volume).numpy())), 1):
    tifffile.imwrite(folder / f"part_{number:04d}.tif", frame.astype("u2"))

settings = {"Name": "part", "InputSeparator": "_", "SrcToObject": 60, "SrcToDetector": 150, "WhiteLevel": 20000}
settings |= {"Projections": 60, "AngularStep": 6, "DetectorPixelsX": 104, "DetectorPixelsY": 104}
settings |= {"DetectorPixelSizeX": 0.5, "DetectorPixelSizeY": 0.5}
(folder / "part.xtekct").write_text("[XTekCT]\n" + "".join(f"{key}={value}\n" for key, value in settings.items()))
