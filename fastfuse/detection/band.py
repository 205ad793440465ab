"""The energy of each window between two frequencies."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from fastfuse.detection.windows import centred_windows
from fastfuse.kernels import api as kernels
from fastfuse.kernels.tiles import Array
from fastfuse.model import checks
from fastfuse.model.checks import Floats, InputError


def _taper(samples: int) -> Floats:
    """Tukey's window, flat over its middle half. At 20 bins it leaks −76 dB, not −36."""
    from_end = np.minimum(np.arange(samples) + 0.5, samples - 0.5 - np.arange(samples))
    return np.asarray(np.sin(np.pi / 2 * np.minimum(4 * from_end / samples, 1)) ** 2)


class Band:
    """Sums the bins of each tapered window's DFT that lie within `edges`, in Hz.

    Attributes:
        share: Of white noise's power, what lies in the band.
        degrees: The real degrees of freedom of white noise's energy there.
    """

    def __init__(
        self, edges: ArrayLike, samples: int, rate: float | None, is_complex: bool
    ) -> None:
        values = checks.vector("band", edges)
        if values.size != 2 or not values[0] < values[1]:
            raise InputError(f"band must be a low and a higher frequency; got {checks.show(edges)}")
        if rate is None:
            raise InputError("band needs the sample rate; give --rate")
        self.edges = low, high = float(values[0]), float(values[1])
        lowest = -rate / 2 if is_complex else 0
        if low < lowest or high > rate / 2:
            raise InputError(
                f"band must lie between {lowest:.12g} and {rate / 2:.12g} Hz"
                f"{', as offsets from the centre' * is_complex}; got {low:.12g} to {high:.12g}"
            )
        bins = np.arange(-(samples // 2), samples // 2 + 1)
        bins = bins[(low * samples <= bins * rate) & (bins * rate <= high * samples)]
        if not bins.size:
            raise InputError(
                f"band is narrower than a bin, which is {rate / samples:.6g} Hz; raise samples to "
                f"at least {rate / (high - low):.0f}"
            )
        inside = np.zeros(samples)
        inside[bins] = 1
        if not is_complex:
            inside[-bins] = 1
        self.samples, self.is_complex, self.share = samples, is_complex, float(inside.mean())
        taper = _taper(samples)
        taper /= np.linalg.norm(taper)
        # Bins k apart have the correlation DFT(taper²)[k], and `pairs[k]` of them lie inside.
        pairs = fft.ifft(np.abs(fft.fft(inside)) ** 2).real
        overlap = (pairs * np.abs(fft.fft(taper**2)) ** 2).sum()
        self.degrees = float((1 + is_complex) * inside.sum() ** 2 / overlap)
        self._taper = np.repeat(taper, 1 + is_complex)
        self._bins = np.unique(bins % samples)
        # Of real samples, a bin stands for its mirror image too, unless it is its own.
        self._weights = np.where(is_complex | (2 * self._bins % samples == 0), 1.0, 2.0**0.5)

    def energies(self, raw: Array, zero: Floats, scale: float, out: Floats) -> None:
        """As `window_energies`."""
        taper = None
        for windows, centred in centred_windows(raw, self.samples, zero):
            taper = self._taper.astype(centred.dtype) if taper is None else taper
            centred *= taper
            if self.is_complex:
                pairs = centred.view(np.promote_types(centred.dtype, np.complex64))
                inside = fft.fft(pairs, overwrite_x=True).take(self._bins, axis=1)
            else:
                inside = fft.rfft(centred).take(self._bins, axis=1) * self._weights
            kernels.energy(inside, out=out[windows], threads=1)
        out *= scale**-2
