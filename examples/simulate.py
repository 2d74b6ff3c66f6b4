"""Measure a known image with a fan beam, and score each solver against it. Phantoms are TV's best case."""

import projnet
from projnet.data.sources import DataSettings, open_split

# For a CT slice of your own: (projnet.read_images("slice.dcm")[0] / 1000 + 1).clip(min=0)
truth = open_split(DataSettings(), "test", 256)[0]
H = projnet.FanBeam(size=256, views=45, source_to_axis=500.0, source_to_detector=750.0)
y = H(truth)

images = {"FBP": H.fbp(y), "TV": projnet.tv(y, H).image, "RPGD": projnet.reconstruct(y, H).image}
for name, image in images.items():
    print(f"{name}: {projnet.regressed_snr(image, truth):.1f} dB")
