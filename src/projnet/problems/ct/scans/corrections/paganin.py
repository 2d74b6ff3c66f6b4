"""Phase retrieval for an object of one material (Paganin et al., J Microsc 206:33, 2002):

    p' = -log F^-1[F[exp(-p)] / (1 + length^2 |k|^2)],    length^2 = (delta / beta) * wavelength * distance / (4 pi)

F is the Fourier transform of a view, and k the angular frequency. p' is a line integral of attenuation, like p.
"""

import math
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from projnet.bars import progress_bar
from projnet.errors import InputError
from projnet.settings import Positive, Settings

_WAVELENGTH_MM = 1.239842e-6  # at 1 keV
_REACH = 7  # lengths, beyond which the filter's kernel has a thousandth of its weight
_BLOCK = 2**24  # values in memory at a time


class PaganinSettings(Settings, section="scan.paganin"):
    energy_kev: Positive | None = None
    distance: Positive | None = None
    delta_beta: Positive | None = None

    def check_together(self) -> None:
        if self.given() and not self.delta_beta:
            raise InputError(
                "Phase retrieval needs scan.paganin.delta_beta, which is about 50 to 1000 for most matter."
            )

    def length_mm(self, distance_mm: float, energy_kev: float) -> float:
        return math.sqrt((self.delta_beta or 0) * _WAVELENGTH_MM / energy_kev * distance_mm / (4 * math.pi))


def _reach(length: float) -> int:
    return math.ceil(_REACH * length)


def retrieved(views: np.ndarray, lengths: tuple[float, float]) -> np.ndarray:
    """Line integrals (rows, views, columns), continued by their edges. `lengths` are in rows and in columns."""
    from scipy import fft  # slow to import

    sides = views.shape[::2]
    margins = [0 if side == 1 else _reach(length) for side, length in zip(sides, lengths, strict=True)]
    padded = [fft.next_fast_len(side + 2 * margin, real=True) for side, margin in zip(sides, margins, strict=True)]
    down, across = 2 * np.pi * lengths[0] * fft.fftfreq(padded[0]), 2 * np.pi * lengths[1] * fft.rfftfreq(padded[1])
    gain, result = 1 / (1 + down[:, None] ** 2 + across**2), np.empty_like(views)
    widths = [(margin, total - side - margin) for side, margin, total in zip(sides, margins, padded, strict=True)]
    for index in range(views.shape[1]):
        # In double precision, or round-off from the open beam would swamp the darkest rays.
        transmission = np.pad(np.exp(-views[:, index].astype(np.float64)), widths, "edge")
        smooth = fft.irfft2(fft.rfft2(transmission) * gain, padded)[margins[0] :, margins[1] :][: sides[0], : sides[1]]
        result[:, index] = -np.log(np.maximum(smooth, transmission.min()))
    return result


@dataclass
class Retrieval:
    """The filter mixes slices. So each run of consecutive ones is filtered in a scratch file, when first read."""

    lengths: tuple[float, float]  # in rows and in columns
    line: str  # that says what it does
    _runs: dict[range, Any] = field(default_factory=dict)

    @property
    def reach(self) -> int:
        """The slices on each side that it mixes in."""
        return _reach(self.lengths[0])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_runs": {}}

    def read(
        self,
        slices: Sequence[int],
        readable: Sequence[int],
        read: Callable[[Sequence[int]], np.ndarray],
        stack: ExitStack,
    ) -> np.ndarray:
        """Some of the `readable` slices, which rise, as (slices, views, detectors). `read` gives them unfiltered."""
        sinograms = []
        for position in slices:
            if not (run := next((run for run in self._runs if position in run), None)):
                runs = np.split(np.asarray(readable), np.flatnonzero(np.diff(readable) != 1) + 1)
                run = next(range(each[0], each[-1] + 1) for each in runs if position in each)
                self._runs[run] = self._filtered(run, read, stack)
            sinograms.append(self._runs[run](position - run.start, slice(None)))
        return np.stack(sinograms)

    def _filtered(self, run: range, read: Callable[[Sequence[int]], np.ndarray], stack: ExitStack) -> Any:
        def part(row: int, views: slice, values: np.ndarray | None = None) -> np.ndarray:
            chosen = range(count)[views]
            file.seek(4 * (row * count + chosen.start) * detectors)
            if values is not None:
                file.write(values.tobytes())
                return values
            return np.frombuffer(file.read(4 * len(chosen) * detectors), np.float32).reshape(-1, detectors)

        try:
            file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            for position in progress_bar(run, desc="Reading", delay=2):
                count, detectors = (sinogram := read([position])[0].astype(np.float32)).shape
                file.write(sinogram.tobytes())
            together = max(1, _BLOCK // (len(run) * detectors))
            for first in progress_bar(range(0, count, together), desc="Retrieving the phase", delay=2):
                views = slice(first, first + together)
                block = retrieved(np.stack([part(row, views) for row in range(len(run))]), self.lengths)
                for row, values in enumerate(block):
                    part(row, views, values)
        except OSError as error:
            where = tempfile.gettempdir()
            raise InputError(
                f"Cannot filter in {where}: {error.strerror}. Set TMPDIR to a folder with room."
            ) from error
        return part
