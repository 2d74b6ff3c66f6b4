"""Parallel beams through the Fourier slice theorem, on the CPU. For large, dense scans it is several times as fast.

A view's spectrum is a spoke of the image's, which FINUFFT finds (Barnett et al., SIAM J Sci Comput 41:C479, 2019).
Joseph's method gives a pixel a triangular shadow, so each spoke is multiplied by that triangle's spectrum. The two
then differ only by what a detector aliases. The adjoint takes the same steps backwards, and is exact.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import Any

import finufft
import numpy as np
import torch
from scipy import fft
from torch import Tensor

from projnet.problems.ct.geometry import Geometry

# With more threads, a plan would sum in any order.
_OPTIONS: dict[str, Any] = {"eps": 1e-3, "upsampfac": 1.25, "dtype": "complex64", "nthreads": 1}


class FourierBackend:
    """Works on float32 batches, (batch, size, size) and (batch, views, detectors). A thread takes a slice."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._plans = geometry, SimpleQueue[Any]()
        pixel = geometry.pixel_size / geometry.ray_spacing  # in detectors, as are all lengths here
        # The transforms are periodic. With this period, no corner's shadow wraps round onto the detector.
        period = max(geometry.size * pixel / math.sqrt(2) + geometry.arms[1] + 8, geometry.detectors)
        self._period = fft.next_fast_len(math.ceil(period), real=True)
        frequencies, angles = fft.rfftfreq(self._period), np.array(geometry.angles)[:, None]
        down, across = (2 * np.pi * pixel * frequencies * each for each in (-np.sin(angles), np.cos(angles)))
        self._points = [each.astype(np.float32).ravel() for each in (down, across)]
        off_centre = geometry.size // 2 - (geometry.size - 1) / 2  # FINUFFT's origin is a pixel
        turns = torch.from_numpy(off_centre * (down + across) + 2 * np.pi * (frequencies * geometry.center % 1)).float()
        phases = torch.polar(torch.ones(()), -turns).numpy()
        width = pixel * np.maximum(np.abs(np.sin(angles)), np.abs(np.cos(angles)))
        self._joseph = (pixel * geometry.pixel_size * np.sinc(width * frequencies) ** 2 * phases).astype(np.complex64)
        self._linear = (np.sinc(frequencies) ** 2 * phases).astype(np.complex64)
        # Half of a spoke stands for both halves.
        self._counts = np.where((frequencies == 0) | (frequencies == 0.5), 1, 2).astype(np.float32) / self._period

    def project(self, images: Tensor) -> Tensor:
        return self._forward(images, self._joseph)

    def adjoint(self, sinograms: Tensor) -> Tensor:
        return self._back(sinograms, self._joseph)

    def backproject(self, sinograms: Tensor) -> Tensor:
        """FBP's back projection, with the spectrum of linear interpolation."""
        return self._back(sinograms, self._linear)

    def backproject_transposed(self, images: Tensor) -> Tensor:
        return self._forward(images, self._linear)

    def _forward(self, images: Tensor, response: np.ndarray) -> Tensor:
        def one(plan: Any, image: np.ndarray) -> np.ndarray:
            spokes = plan.execute(image.astype(np.complex64)).reshape(response.shape)
            spokes *= response
            return fft.irfft(spokes, self._period)[:, : self._geometry.detectors]

        return self._each(one, images, (self._geometry.views, self._geometry.detectors))

    def _back(self, sinograms: Tensor, response: np.ndarray) -> Tensor:
        def one(plan: Any, sinogram: np.ndarray) -> np.ndarray:
            spokes = fft.rfft(sinogram, self._period)
            spokes *= response.conj()
            spokes *= self._counts
            return plan.execute_adjoint(spokes.ravel()).real

        return self._each(one, sinograms, (self._geometry.size, self._geometry.size))

    def _each(self, apply: Callable[[Any, np.ndarray], np.ndarray], batch: Tensor, shape: tuple[int, int]) -> Tensor:
        values, results = batch.cpu().numpy(), np.empty((len(batch), *shape), np.float32)

        def run(index: int) -> None:
            try:
                plan = self._plans.get_nowait()
            except Empty:
                plan = finufft.Plan(2, (self._geometry.size,) * 2, isign=-1, **_OPTIONS)
                plan.setpts(*self._points)
            results[index] = apply(plan, values[index])
            self._plans.put(plan)

        if (count := min(torch.get_num_threads(), len(batch))) > 1:
            with ThreadPoolExecutor(count) as threads:
                list(threads.map(run, range(len(batch))))
        else:  # a new thread would have a new heap, whose pages all fault
            for index in range(len(batch)):
                run(index)
        return torch.from_numpy(results).to(batch.device)
