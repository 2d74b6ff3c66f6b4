"""Time projection plus back projection beside ASTRA, scikit-image and torchtomo, with each one's accuracy.

    python benchmarks/operators.py [--sizes 512] [--views 45] [--beams parallel]

Error is the projection's distance from a disc's exact sinogram. Adjoint is how far <Hx, y> is from <x, H'y>.
"""

import argparse
import importlib.util
import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from timing import best_seconds, header, row
from torch import Tensor

import projnet

BATCH = 16
LONGEST = 2.5  # seconds; a longer call is timed only for one slice on two threads
LARGEST_MATRIX = 40e6  # pixels x views; past this, torchtomo's stored matrix takes gigabytes


@dataclass
class Contender:
    name: str
    project: Callable[[Tensor], Tensor]  # on (batch, 1, size, size)
    back_project: Callable[[Tensor], Tensor]
    distances: Tensor  # of each detector's ray from the axis, in pixels
    axis: float  # the pixel coordinate of the rotation axis
    scale: float = 1.0  # pixels per unit length
    threaded: bool = True  # otherwise it loops over slices on one thread, and one timing says it all
    device: str = "cpu"


def contenders(beam: str, size: int, views: int) -> Iterator[Contender]:
    source, middle = size * 900 / 512, (size - 1) / 2

    def rays(detectors: int) -> Tensor:
        offsets = torch.arange(detectors) - (detectors - 1) / 2
        return offsets if beam == "parallel" else source * torch.sin(torch.atan(offsets / source))

    def ours(name: str, backend: str, **options: object) -> Contender:
        if beam == "parallel":
            H = projnet.ParallelBeam(size, views, backend=backend)
        else:
            distances = {"source_to_axis": source, "source_to_detector": 1.5 * source}
            H = projnet.FanBeam(size, views, size * 3 // 2, backend=backend, **distances)
        return Contender(name, H, H.adjoint, rays(H.geometry.detectors), middle, **options)

    yield ours("ASTRA CPU", "astra", threaded=False)
    yield ours("projnet", "native")
    if torch.cuda.is_available():
        yield ours("projnet CUDA", "astra", device="cuda")
    if beam == "parallel" and importlib.util.find_spec("skimage"):
        yield scikit_image(size, views)
    if importlib.util.find_spec("torchtomo") and size**2 * views <= LARGEST_MATRIX:
        import torchtomo

        # It sees only the inscribed circle, and stores a matrix only for parallel beams with one detector a pixel.
        if beam == "parallel":
            peer = torchtomo.ParallelBeam(size, views, sparse_adjoint=True)
        else:
            detectors = size * 9 // 8
            peer = torchtomo.FanBeam(size, views, detectors, source, source / 2, det_spacing=1.5)
        yield Contender("torchtomo", peer.forward, peer.adjoint, rays(peer.n_det), middle, scale=size / 2)


def scikit_image(size: int, views: int) -> Contender:
    from skimage.transform import iradon, radon

    theta = np.arange(views) * 180 / views

    def project(x: Tensor) -> Tensor:
        return torch.from_numpy(radon(x[0, 0].numpy(), theta).T)[None, None]

    def back_project(y: Tensor) -> Tensor:
        return torch.from_numpy(iradon(y[0, 0].numpy().T, theta, filter_name=None) * (2 * views / np.pi))[None, None]

    return Contender("scikit-image", project, back_project, torch.arange(size) - size // 2, size // 2, threaded=False)


def measure(contender: Contender, size: int) -> tuple[list[float | None], float, float]:
    """Seconds a slice (one slice on 1 and 2 threads, then a batch on 1 and 2), the error and the adjoint's gap."""
    radius, along = 0.4 * size, torch.arange(size).float() - contender.axis
    x = (radius + 0.5 - torch.hypot(along, along[:, None])).clamp(0, 1)[None, None].to(contender.device)
    results = {}

    def pair(images: Tensor) -> None:
        results["y"] = contender.project(images)
        results["x"] = contender.back_project(results["y"])

    torch.set_num_threads(2)
    seconds = best_seconds(lambda: pair(x), budget=0.3 if contender.threaded else 1.0, warm=contender.threaded)
    y, back = results["y"].cpu().double(), results["x"].cpu().double()
    exact = (2 * (radius**2 - contender.distances**2).clamp_min(0).sqrt()).expand_as(y)
    error = (y * contender.scale - exact).norm() / exact.norm()
    gap = abs((back * x.cpu()).sum() / y.square().sum() - 1)

    def again(batch: int, threads: int) -> float | None:
        if not contender.threaded or seconds * batch * 2 / threads > LONGEST:
            return None
        torch.set_num_threads(threads)
        images = x.repeat(batch, 1, 1, 1)
        return best_seconds(lambda: pair(images), warm=seconds * batch < 0.2) / batch

    return [again(1, 1), seconds, again(BATCH, 1), again(BATCH, 2)], float(error), float(gap)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beams", nargs="+", default=["parallel", "fan"])
    parser.add_argument("--sizes", nargs="+", type=int, default=[256, 512, 1024])
    parser.add_argument("--views", nargs="+", type=int, default=[45, 144, 720])
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", message="Sparse")
    timings = ["1 slice, 1 thread", "1 slice, 2 threads", f"{BATCH} slices, 1 thread", f"{BATCH} slices, 2 threads"]
    title = "Projection plus back projection: milliseconds a slice (times faster than ASTRA's CPU pair)"
    header(title, "Beam", "Size", "Views", "Operator", *timings, "Error", "Adjoint")
    for beam, size, views in itertools.product(arguments.beams, arguments.sizes, arguments.views):
        astra = None
        for contender in contenders(beam, size, views):
            seconds, error, gap = measure(contender, size)
            astra = astra or seconds[1]
            cells = [f"{1e3 * value:.1f} ({astra / value:.1f})" if value else "" for value in seconds]
            row(beam, size, views, contender.name, *cells, f"{error:.2%}", f"{gap:.0e}")

    header("Growth, on two threads", "Size", "Views", "Milliseconds", "Nanoseconds per pixel and view")
    torch.set_num_threads(2)
    times: dict[tuple[int, int], list[float]] = {}
    for _, size, views in itertools.product(range(3), (256, 512, 1024, 2048), (45, 720)):  # in turns, against drift
        H, x = projnet.ParallelBeam(size, views), torch.rand(size, size)
        times.setdefault((size, views), []).append(best_seconds(lambda H=H, x=x: H.adjoint(H(x))))
    for (size, views), seconds in times.items():
        row(size, views, f"{1e3 * min(seconds):.1f}", f"{1e9 * min(seconds) / size**2 / views:.2f}")


if __name__ == "__main__":
    main()
