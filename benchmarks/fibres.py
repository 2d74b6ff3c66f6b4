"""The guard and the noise estimate on a real scan whose fine structure looks like noise.

    python benchmarks/fibres.py fibre_composite.tif

The titanium between the fibres is uniform, so its standard deviation over its mean is the image's noise.
"""

import logging
import sys

import numpy as np
from scipy import ndimage
from timing import header, row

import projnet

logging.disable(logging.WARNING)


def run(every=1, **keys):
    return projnet.reconstruct(sys.argv[1], scan={"bin": 4, "every": every}, **keys)


results = {"FBP": run(method="fbp"), "RPGD without the guard": run(rpgd={"guard": False}, check=False), "RPGD": run()}
smooth = ndimage.median_filter(results["RPGD without the guard"].image.numpy(), 3)
level = np.median(smooth[56:60, 50:200])  # a strip with no fibres
titanium = ndimage.binary_erosion(abs(smooth / level - 1) < 0.25, iterations=2)
header("Noise in the titanium", *results)
row(*(f"{(values := each.image.numpy()[titanium]).std() / values.mean():.1%}" for each in results.values()))

header("The reported noise", "Views", "noise_source", "noise", "noise_at_most")
for views, result in (("All", results["RPGD"]), ("Every eighth", run(8))):
    row(views, *(str(result.record.get(key)) for key in ("noise_source", "noise", "noise_at_most")))
