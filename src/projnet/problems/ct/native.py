"""The CPU back end: torch tensors in and out of the Numba kernels, on as many threads as torch uses."""

import math
import os
import threading
from collections.abc import Callable
from itertools import pairwise

import numba
import numpy as np
import torch
from torch import Tensor

from projnet.problems.ct import kernels
from projnet.problems.ct.geometry import Geometry

_MIN_THREADED_WORK = 500_000  # pixels x views; below it, waking the threads costs more than they save
_LAUNCH = threading.Lock()  # Numba's fallback thread pool aborts when two callers use it at once
_PROCESS = os.getpid()


class NativeBackend:
    """Works on contiguous float32 batches: (batch, size, size) and (batch, views, detectors).

    A GPU's tensors are copied to the host and back.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._cameras = geometry.cameras()
        self._packets, self._lines, self._by_rows, footprints = kernels.trace_rays(
            self._cameras, geometry.detectors, geometry.pixel_size
        )
        self._reaches, self._weights = footprints[0], footprints[1, :, kernels.PAD : -kernels.PAD]

    def project(self, images: Tensor) -> Tensor:
        batch, threads = len(images), self._threads(len(images))
        # A ray is summed by one task in one order, so the split does not change a single bit.
        parts = math.ceil(threads / (2 * max(batch, 1)))
        shares = np.array(
            [
                (first, last, axis)
                for axis, (low, high) in enumerate(pairwise((0, self._by_rows, len(self._packets))))
                for first, last in pairwise(low + (high - low) * part // parts for part in range(parts + 1))
                if last > first
            ]
        )
        sinograms = np.empty((batch, self._geometry.views, self._geometry.detectors), np.float32)
        arguments = (batch * len(shares), images.cpu().numpy(), self._packets, self._lines, shares, sinograms)
        _launch(kernels.project, kernels.project_threaded, threads, arguments)
        return torch.from_numpy(sinograms).to(images.device)

    def adjoint(self, sinograms: Tensor) -> Tensor:
        return self._backproject(sinograms, fbp=False)

    def backproject(self, sinograms: Tensor) -> Tensor:
        """FBP's back projection: linear interpolation at each pixel's shadow, over its relative depth squared."""
        return self._backproject(sinograms, fbp=True)

    def _backproject(self, sinograms: Tensor, fbp: bool) -> Tensor:
        batch, size = len(sinograms), self._geometry.size
        padded = np.zeros((batch, *self._reaches.shape), np.float32)
        values = sinograms.cpu().numpy()
        np.multiply(values, 1 if fbp else self._weights, out=padded[..., kernels.PAD : -kernels.PAD])
        images = np.empty((batch, size, size), np.float32)  # NumPy asks for huge pages, which fault far less
        arguments = (batch * math.ceil(size / kernels.STRIP), padded, self._cameras, self._reaches, fbp, images)
        _launch(kernels.backproject, kernels.backproject_threaded, self._threads(batch), arguments)
        return torch.from_numpy(images).to(sinograms.device)

    def _threads(self, batch: int) -> int:
        # OpenMP's threads do not survive a fork, so a forked loader worker stays on its own thread.
        if os.getpid() != _PROCESS or batch * self._geometry.size**2 * self._geometry.views < _MIN_THREADED_WORK:
            return 1
        return min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def _launch(serial: Callable[..., None], threaded: Callable[..., None], threads: int, arguments: tuple) -> None:
    if threads == 1:
        serial(*arguments)
        return
    with _LAUNCH:
        # Numba shares torch's OpenMP pool, so the two never compete, but it resets the pool's size when it starts.
        torch_threads, numba_threads = torch.get_num_threads(), numba.get_num_threads()
        numba.set_num_threads(threads)
        try:
            threaded(*arguments)
        finally:
            numba.set_num_threads(numba_threads)
            if torch.get_num_threads() != torch_threads:
                torch.set_num_threads(torch_threads)
