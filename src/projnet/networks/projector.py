"""A trained network, ready for inference."""

import copy
from functools import cache
from typing import Literal, get_args

import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from projnet.errors import InputError
from projnet.networks.conditioned import on_parts
from projnet.networks.unet import ResidualUNet
from projnet.settings import check
from projnet.tensors import as_tensor

Precision = Literal["auto", "float32", "bfloat16"]
PRECISIONS = get_args(Precision)
_CPU_PIXELS = 2**18  # the CPU is fastest on about one 512 x 512 image at a time, whose features stay near the cache
_GPU_PIXELS = 2**24
# Once glibc has seen a block this large freed, it keeps the features' memory between calls, which saves a tenth.
_HEAP_BYTES = 2**25 - 2**16


def has_bfloat16(device: torch.device | str) -> bool:
    """Whether the hardware computes in bfloat16 itself. Emulating it is slower than float32."""
    device = torch.device(device)
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    return device.type == "cpu" and _cpu_has_bfloat16()


@cache
def _cpu_has_bfloat16() -> bool:
    from llvmlite import binding  # torch has no public way to ask before 2.11

    return bool(binding.get_host_cpu_features().get("avx512bf16"))


def uses_bfloat16(precision: str, device: torch.device) -> bool:
    """What a `precision` setting comes to on this device."""
    return precision == "bfloat16" or (precision == "auto" and has_bfloat16(device))


def uncompiled(network: nn.Module) -> nn.Module:
    """The network inside `torch.compile`'s wrapper, which has another class and other names for its weights."""
    return getattr(network, "_orig_mod", network)


class Projector(nn.Module):
    """A frozen copy of a network, from images (..., rows, columns) to images of that shape and unit:

        F(x) = max(network(x), 0)

    Args:
        network: from (batch, 1, rows, columns) to the same shape.
        precision: "float32", "bfloat16", or "auto" for bfloat16 where the hardware has it.
        clamp: set negative values to zero, as attenuation is never negative. Without it, images may be complex.
        settles: it was trained up to RPGD's fixed points, in all orientations. `rpgd` then uses the self-ensemble,
            and ends with a gradient step.
    """

    def __init__(self, network: nn.Module, precision: str = "auto", clamp: bool = True, settles: bool = False) -> None:
        super().__init__()
        check("precision", precision, Precision)
        self.network = copy.deepcopy(network).eval().requires_grad_(False)
        if isinstance(
            uncompiled(network), ResidualUNet
        ):  # another network may call `view`, which needs the usual layout
            self.network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.precision, self.clamp, self.settles = precision, clamp, settles
        torch.empty(_HEAP_BYTES, dtype=torch.uint8)

    def forward(self, x: Tensor | ArrayLike) -> Tensor:
        x = as_tensor(x)
        if (x.is_complex() and self.clamp) or x.ndim < 2:
            raise InputError(f"This projector takes real images (..., rows, columns), not {x.dtype} {tuple(x.shape)}.")
        x = x.to(torch.complex64 if x.is_complex() else torch.float32)
        return self.on_channels(x.reshape(-1, 1, *x.shape[-2:])).reshape(x.shape)

    def on_channels(self, x: Tensor) -> Tensor:
        """From the network's own input, (batch, channels, rows, columns), to (batch, 1, rows, columns)."""
        together = (_GPU_PIXELS if x.is_cuda else _CPU_PIXELS) // (x.shape[-2] * x.shape[-1])
        with torch.autocast(x.device.type, torch.bfloat16, enabled=uses_bfloat16(self.precision, x.device)):
            result = torch.cat([on_parts(self.network, part) for part in x.split(max(together, 1))])
        result = result.to(x.dtype) if x.is_complex() else result.real.float()
        return result.clamp_min(0) if self.clamp else result
