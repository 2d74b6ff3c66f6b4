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

from projnet.problems.ct import columns, kernels
from projnet.problems.ct.geometry import Geometry
from projnet.problems.ct.simd import LANES

_MIN_THREADED_WORK = 500_000  # pixels x views; below it, waking the threads costs more than they save
_MANY = 8  # slices; from so many on, they are worked on side by side, in the lanes of a vector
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
        if len(images) >= _MANY:
            return self._project_many(images.cpu()).to(images.device)
        batch, threads = len(images), _threads(images.numel() * self._geometry.views)
        # A ray is summed by one task in one order, so the split does not change a single bit.
        parts = math.ceil(threads / (2 * max(batch, 1)))
        chunks = np.array(
            [
                (first, last, axis)
                for axis, (low, high) in enumerate(pairwise((0, self._by_rows, len(self._packets))))
                for first, last in pairwise(low + (high - low) * part // parts for part in range(parts + 1))
                if last > first
            ]
        )
        sinograms = np.empty((batch, self._geometry.views, self._geometry.detectors), np.float32)
        arguments = (batch * len(chunks), images.cpu().numpy(), self._packets, self._lines, chunks, sinograms)
        _launch(kernels.project, kernels.project_threaded, threads, arguments)
        return torch.from_numpy(sinograms).to(images.device)

    def adjoint(self, sinograms: Tensor) -> Tensor:
        return self._backproject(sinograms, fbp=False)

    def backproject(self, sinograms: Tensor) -> Tensor:
        """FBP's back projection: linear interpolation at each pixel's shadow, over its relative depth squared."""
        return self._backproject(sinograms, fbp=True)

    def _project_many(self, images: Tensor) -> Tensor:
        sinograms = torch.empty(len(images), *self._weights.shape)
        for group, out in zip(images.split(LANES), sinograms.split(LANES), strict=True):
            shadows = torch.zeros(*self._weights.shape, LANES)
            sweep(columns.PROJECT, group, shadows, self._cameras.reshape(-1, 6))
            torch.mul(shadows.permute(2, 0, 1)[: len(out)], torch.from_numpy(self._weights), out=out)
        return sinograms

    def _backproject_many(self, sinograms: Tensor, fbp: bool) -> Tensor:
        images = zeros(len(sinograms), self._geometry.size, self._geometry.size)
        for group, out in zip(sinograms.split(LANES), images.split(LANES), strict=True):
            shadows = torch.zeros(*self._weights.shape, LANES)
            shadows[..., : len(out)] = (group if fbp else group * torch.from_numpy(self._weights)).permute(1, 2, 0)
            sweep(columns.FDK if fbp else columns.ADJOINT, out, shadows, self._cameras.reshape(-1, 6))
        return images

    def _backproject(self, sinograms: Tensor, fbp: bool) -> Tensor:
        if len(sinograms) >= _MANY:
            return self._backproject_many(sinograms.cpu(), fbp).to(sinograms.device)
        batch, size = len(sinograms), self._geometry.size
        padded = np.zeros((batch, *self._reaches.shape), np.float32)
        values = sinograms.cpu().numpy()
        np.multiply(values, 1 if fbp else self._weights, out=padded[..., kernels.PAD : -kernels.PAD])
        images = np.empty((batch, size, size), np.float32)
        arguments = (batch * math.ceil(size / kernels.STRIP), padded, self._cameras, self._reaches, fbp, images)
        _launch(
            kernels.backproject, kernels.backproject_threaded, _threads(images.size * len(self._cameras)), arguments
        )
        return torch.from_numpy(images).to(sinograms.device)


def zeros(*shape: int) -> Tensor:
    return torch.from_numpy(np.zeros(shape, np.float32))  # NumPy asks for huge pages, which fault far less


def sweep(mode: int, volume: Tensor, shadows: Tensor, cameras: np.ndarray, spans: np.ndarray | None = None) -> None:
    """Run `columns.sweep`. Threads share out the views or the image's rows, whichever is written, so no bit changes."""
    size, views, threads = volume.shape[-1], len(cameras), _threads(volume.numel() * len(cameras))
    spans = np.tile([0, size], (size, 1)) if spans is None else spans
    if mode == columns.PROJECT:
        chunks = [(*ends, 0, size) for ends in pairwise(views * part // threads for part in range(threads + 1))]
    else:
        tops = range(0, size, columns.TILE)  # dealt out in turn, since a round field is widest in the middle
        chunks = [(0, views, top, min(top + columns.TILE, size)) for i in range(threads) for top in tops[i::threads]]
    arguments = mode, volume.numpy(), shadows.numpy(), cameras, spans.astype(np.int64), np.array(chunks, np.int64)
    _launch(columns.sweep, columns.sweep_threaded, threads, arguments)


def _threads(work: int) -> int:
    # OpenMP's threads do not survive a fork, so a forked loader worker stays on its own thread.
    if os.getpid() != _PROCESS or work < _MIN_THREADED_WORK:
        return 1
    return min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def _launch(serial: Callable[..., None], threaded: Callable[..., None], threads: int, arguments: tuple) -> None:
    if threads == 1:
        serial(*arguments)
        return
    with _LAUNCH:
        # Numba chunks torch's OpenMP pool, so the two never compete, but it resets the pool's size when it starts.
        torch_threads, numba_threads = torch.get_num_threads(), numba.get_num_threads()
        numba.set_num_threads(threads)
        try:
            threaded(*arguments)
        finally:
            numba.set_num_threads(numba_threads)
            if torch.get_num_threads() != torch_threads:
                torch.set_num_threads(torch_threads)
