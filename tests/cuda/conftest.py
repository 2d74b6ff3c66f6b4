"""Two GPUs and a CUDA ASTRA, played by the CPU, so that a tensor on the wrong device fails without a GPU.

A tensor's storage carries the number of its GPU. Operations inside a backward pass are not checked.
"""

import contextlib
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from projnet.problems.ct import astra_backend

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
        self.has_cuda, self.failures = True, 0  # so many of the next calls return quietly, having done nothing

    def use_cuda(self):
        self.gpus.touch()
        return self.has_cuda

    def create_projector(self, kind, rays, grid, options=None):
        if kind != "cuda":
            return self.real.create_projector(kind, rays, grid, options)
        self.gpus.touch()
        number = self.real.create_projector("linear" if "parallel" in rays["type"] else "line_fanflat", rays, grid)
        self.samples[number] = (options or {}).get("VoxelSuperSampling", 1), rays
        return number

    def _runs(self, number, source, out):
        expected = self.gpus.current if number in self.samples else None
        assert (source.device, out.device) == (torch.device("cpu" if expected is None else f"cuda:{expected}"),) * 2
        failed = expected is not None and self.failures > 0
        self.failures -= failed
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
    astra_backend.serves.cache_clear()
