"""Reconstruct scan.h5 from a sixth of its views by three methods, and draw methods.png. Run make_scan.py first."""

from matplotlib.figure import Figure

import projnet

with projnet.load("scan.h5", scan={"slices": 0, "every": 6}) as measurement:
    results = {method: projnet.reconstruct(measurement, method=method) for method in ("fbp", "tv", "rpgd")}

figure = Figure(figsize=(10, 3.7), layout="constrained")
for axes, (method, result) in zip(figure.subplots(1, 3), results.items(), strict=True):
    print(result)
    axes.imshow(result.image.numpy(), cmap="gray", vmin=0, vmax=0.035)
    axes.set_title(method.upper())
    axes.set_axis_off()
figure.savefig("methods.png")
