"""Turning a device's name into a device that exists."""

import torch

from projnet.errors import InputError


def resolve_device(name: str | torch.device = "auto") -> torch.device:
    """The device for "auto", "cpu", "cuda" or "cuda:N". "auto" takes a GPU if there is one."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    kind, _, number = str(name).partition(":")
    if kind == "cpu":
        return torch.device("cpu")
    if kind != "cuda" or not (number or "0").isdecimal():
        raise InputError(f"device must be auto, cpu, cuda or cuda:N, not {name!r}.")
    if int(number or 0) >= torch.cuda.device_count():
        raise InputError(
            f"{name} was asked for, but torch sees {torch.cuda.device_count()} CUDA devices. Use device=cpu."
        )
    return torch.device("cuda", int(number) if number else torch.cuda.current_device())
