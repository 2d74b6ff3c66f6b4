"""Two GPUs and a CUDA ASTRA, played by the CPU, so that a tensor on the wrong device fails without a GPU.

A tensor's storage carries the number of its GPU. Operations inside a backward pass are not checked.
"""

import contextlib
import math
from functools import lru_cache, partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.sparse import coo_array
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from projnet.problems.ct import astra_backend
from projnet.problems.ct.cone import astra_cone

_MIXING = {"copy_", "_has_compatible_shallow_copy_type", "__set__", "backward", "expand_as", "view_as"}
_INDEXING = {"__getitem__", "__setitem__"}  # whose indices may be on the CPU


def gpu_of(tensor):
    return getattr(tensor.untyped_storage(), "gpu", None)


def placed(result, gpu):
    for tensor in tree_leaves(result):
        if isinstance(tensor, Tensor):
            tensor.untyped_storage().gpu = gpu
    return result


class FakeGpus(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.current, self.touched = 0, set()

    def number(self, device):
        device = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
        return None if device.type != "cuda" else self.current if device.index is None else device.index

    @contextlib.contextmanager
    def device(self, device):
        before, self.current = self.current, self.number(device)
        try:
            yield
        finally:
            self.current = before

    def touch(self, device=None):
        self.touched.add(self.current if device is None else self.number(device))

    def moved(self, tensor, gpu):
        self.touched |= {gpu} - {None}
        return tensor if gpu_of(tensor) == gpu else placed(tensor.clone(), gpu)

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(function, "__name__", "")
        gpu = gpu_of(args[0]) if args and isinstance(args[0], Tensor) else None
        if name == "__get__" and gpu is not None:
            answers = {"device": torch.device("cuda", gpu), "is_cuda": True, "is_cpu": False}
            attribute = function.__self__.__name__
            return answers[attribute] if attribute in answers else placed(function(*args), gpu)
        if name in ("cpu", "cuda"):
            return self.moved(args[0], None if name == "cpu" else self.number(args[1] if args[1:] else "cuda"))
        if name in ("to", "type_as") and args[1:] and isinstance(args[1], Tensor):
            return placed(self.moved(args[0], gpu_of(args[1])).to(args[1].dtype), gpu_of(args[1]))
        if name == "to":
            device, dtype, _, layout = torch._C._nn._parse_to(
                *args[1:], **{k: v for k, v in kwargs.items() if k != "copy"}
            )
            if device is None or device.type != "meta":
                target = gpu if device is None else self.number(device)
                result = self.moved(args[0], target).to(dtype=dtype, memory_format=layout or torch.preserve_format)
                return placed(result, target)
        if gpu is not None and name in ("numpy", "__array__") and not kwargs.get("force"):
            raise TypeError(f"can't convert cuda:{gpu} device type tensor to numpy")
        if name != "_parse_to" and kwargs.get("device") is not None and torch.device(kwargs["device"]).type == "cuda":
            return self.moved(function(*args, **kwargs | {"device": "cpu"}), self.number(kwargs["device"]))

        tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, Tensor)]
        if name in _INDEXING:
            tensors = [args[0], *(each for each in tensors[1:] if gpu_of(each) is not None)]
            tensors += [each for each in args[2:] if isinstance(each, Tensor) and not _is_basic(args[1])]
        places = {gpu_of(each) for each in tensors if each.ndim or gpu_of(each) is not None}
        if len(places) > 1 and name not in _MIXING:
            raise RuntimeError(f"Expected all tensors to be on the same device, but {name} found {places}")
        result = function(*args, **kwargs)
        target = gpu if name in _MIXING else next(iter(places), None)
        return result if target is None else placed(result, target)


def _is_basic(index):
    """Assigning to a plain slice copies across devices."""
    return not any(isinstance(each, Tensor | list) for each in (index if isinstance(index, tuple) else [index]))


class FakeAstra:
    """ASTRA's CPU projectors behind its CUDA interface, with that one's habits."""

    def __init__(self, real, gpus):
        self.real, self.gpus, self.samples = real, gpus, {}
        self.create_proj_geom, self.create_vol_geom = real.create_proj_geom, real.create_vol_geom
        self.projector = SimpleNamespace(
            direct_FP=self._forward, direct_BP=self._backward, delete=real.projector.delete
        )
        self.has_cuda, self.failures = True, 0  # so many of the next calls fail: in 2D quietly, having done nothing
        self.room = math.inf  # the most values of which a 3D call can make its copy
        self.calls, self.projectors, self.linked, self.log = 0, 0, {}, real.log
        self.projector3d = SimpleNamespace(delete=lambda number: None)
        self.data3d = SimpleNamespace(link=self._link, delete=self.linked.pop)
        self.experimental = SimpleNamespace(
            do_composite_FP=partial(self._composite, True), do_composite_BP=partial(self._composite, False)
        )

    def use_cuda(self):
        self.gpus.touch()
        return self.has_cuda

    def create_projector(self, kind, rays, grid, options=None):
        self.projectors += "cuda" in kind
        if kind == "cuda3d":
            self.gpus.touch()
            return options["VoxelSuperSampling"]
        if kind != "cuda":
            return self.real.create_projector(kind, rays, grid, options)
        self.gpus.touch()
        number = self.real.create_projector("linear" if "parallel" in rays["type"] else "line_fanflat", rays, grid)
        self.samples[number] = (options or {}).get("VoxelSuperSampling", 1), rays
        return number

    def _link(self, kind, geometry, data):
        assert data.device == torch.device("cuda", self.gpus.current)
        number = self.real.data3d.link(kind, geometry, data.cpu())  # which checks the shape and the layout
        self.real.data3d.delete(number)
        assert data.is_contiguous()
        self.linked[number] = geometry, data
        return number

    def _composite(self, forward, samples, volumes, projections):
        (_, volume), (rays, y) = (self.linked[number] for (number,) in (volumes, projections))
        source, out = (volume, y) if forward else (y, volume)
        out.zero_()
        self.calls += 1
        if self.failures > 0 or source.numel() > self.room:
            self.failures = max(self.failures - 1, 0)
            raise self.log.AstraError("Failed to perform FP" if forward else "Failed to perform BP")
        values = source.cpu().numpy()
        if rays["type"] == "cone_vec":
            matrix = _ray_matrix(rays["Vectors"].tobytes(), *y.shape[::2], tuple(volume.shape))
            result = (matrix if forward else matrix.T) @ values.ravel()
        else:
            assert samples == 1  # more would mix neighbouring slices
            result = self._in_planes(forward, rays["Vectors"], values, volume.shape, y.shape)
        out.copy_(torch.from_numpy(result).reshape(out.shape))

    def _in_planes(self, forward, vectors, values, shape, measured):
        """Level rays, each through the middle of a slice. In 3D, y grows with the row, where in 2D it falls."""
        spatial = vectors.reshape(-1, 4, 3)
        assert not spatial[:, [0, 2], 2].any()
        assert (spatial[:, 3] == [0, 0, 1]).all()
        planar = (spatial[:, :3, :2] * [1, -1]).reshape(-1, 6)
        planes = spatial[:, 1, 2] + np.arange(measured[0])[:, None] + (shape[0] - measured[0]) / 2
        assert not (planes % 1).any()
        result = np.zeros(measured if forward else shape, np.float32)
        for z in range(shape[0]):
            rows, views = np.nonzero(planes == z)
            if len(views) and forward:
                rays = self.real.create_proj_geom("parallel_vec", measured[2], planar[views])
                number = self.real.create_projector("linear", rays, self.real.create_vol_geom(*shape[1:]))
                sinogram = np.zeros((len(views), measured[2]), np.float32)
                self.real.projector.direct_FP(number, np.ascontiguousarray(values[z]), out=sinogram)
                self.real.projector.delete(number)
                result[rows, views] = sinogram
            elif len(views):
                result[z] = _sampled(values[rows, views], planar[views], shape[1], 1)
        return result

    def _runs(self, number, source, out):
        expected = self.gpus.current if number in self.samples else None
        assert (source.device, out.device) == (torch.device("cpu" if expected is None else f"cuda:{expected}"),) * 2
        failed = expected is not None and self.failures > 0
        self.failures -= failed
        self.calls += expected is not None
        return not failed

    def _forward(self, number, source, out):
        if self._runs(number, source, out):
            out.copy_(torch.from_numpy(self._call("direct_FP", number, source, out)))

    def _backward(self, number, source, out):
        if self._runs(number, source, out):
            samples, rays = self.samples.get(number, (None, {"type": ""}))
            if rays["type"] == "parallel_vec":
                out.copy_(torch.from_numpy(_sampled(source.cpu().numpy(), rays["Vectors"], len(out), samples)))
            else:
                out.copy_(torch.from_numpy(self._call("direct_BP", number, source, out)))

    def _call(self, name, number, source, out):
        result = np.zeros(out.shape, np.float32)
        getattr(self.real.projector, name)(number, source.cpu().numpy(), out=result)
        return result


@lru_cache(8)
def _ray_matrix(vectors, rows, detectors, shape):
    """ASTRA's `cone_vec` as its manual defines it, with unit voxels: (rows, views, columns) from (z, y, x)."""
    shape = np.array(shape)
    source, middle, across, down = np.frombuffer(vectors).reshape(-1, 4, 1, 3).swapaxes(0, 1)
    v, u = (np.arange(count) - (count - 1) / 2 for count in (rows, detectors))
    ways = middle + u[:, None] * across + v[:, None, None, None] * down - source
    ways /= np.linalg.norm(ways, axis=-1, keepdims=True)
    steps = round(np.linalg.norm(source[0, 0, :2])) + np.arange(-shape[1], shape[1])
    points = (source[..., None, :] + steps[:, None] * ways[..., None, :]).reshape(-1, len(steps), 3)
    points, matrix = points[..., ::-1] + (shape - 1) / 2, 0
    for corner in np.ndindex(2, 2, 2):
        voxels = np.floor(points).astype(int) + corner
        inside = ((voxels >= 0) & (voxels < shape)).all(-1)
        places = np.nonzero(inside)[0], np.ravel_multi_index(voxels[inside].T, shape)
        weights = (1 - np.abs(points - voxels)[inside]).prod(-1)
        matrix += coo_array((weights, places), (len(points), shape.prod())).tocsr()
    return matrix


def _sampled(sinogram, vectors, size, samples):
    """The CUDA back projection: each pixel reads the detector at `samples` x `samples` points, and takes the mean."""
    x = (np.arange(size * samples) + 0.5) / samples - size / 2
    detectors, image = np.arange(sinogram.shape[1]) - (sinogram.shape[1] - 1) / 2, 0
    for view, (_, _, middle_x, middle_y, step_x, step_y) in zip(sinogram, vectors, strict=True):
        pitch = np.hypot(step_x, step_y)
        shadow = ((x - middle_x) * step_x + (-x[:, None] - middle_y) * step_y) / pitch**2
        image = image + np.interp(shadow, detectors, view, 0, 0) / pitch
    return image.reshape(size, samples, size, samples).mean((1, 3))


@pytest.fixture
def gpus(monkeypatch):
    fake, nothing = FakeGpus(), lambda *_, **__: None
    replacements = {
        "is_available": lambda: True,
        "device_count": lambda: 2,
        "current_device": lambda: fake.current,
        "set_device": lambda device: setattr(fake, "current", fake.number(device)),
        "device": fake.device,
        "synchronize": fake.touch,
        "empty_cache": fake.touch,
        "get_device_capability": lambda device=None: fake.touch(device) or (7, 0),
        "get_device_name": lambda device=None: "a fake GPU",
        "is_current_stream_capturing": lambda: False,
        "get_rng_state": lambda device="cuda": torch.get_rng_state(),
        "get_rng_state_all": list,
        **dict.fromkeys(["set_rng_state", "set_rng_state_all", "manual_seed", "manual_seed_all"], nothing),
    }
    for name, replacement in replacements.items():
        monkeypatch.setattr(torch.cuda, name, replacement)
    fake.astra = FakeAstra(pytest.importorskip("astra"), fake)
    monkeypatch.setattr(astra_backend, "import_astra", lambda: fake.astra)
    with fake:
        yield fake
    astra_backend.self_test.cache_clear()
    astra_cone.self_test_cone.cache_clear()
    astra_backend.serves.cache_clear()
