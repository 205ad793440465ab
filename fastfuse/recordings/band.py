"""The energy of each window between two frequencies."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from fastfuse._ext import bins as native
from fastfuse.kernels.machine import simd_path
from fastfuse.kernels.tiles import Array
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.numerics.arrays import Floats
from fastfuse.recordings.windows import centred_windows

# A whole FFT is faster than over so many products a sample, or than a table of so many waves.
_PRODUCTS, _TABLE = 32, 1 << 16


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
        self._taper, self._bins = taper, np.unique(bins % samples)
        # Of real samples, a bin stands for its mirror image too, unless it is its own.
        self._weights = np.where(is_complex | (2 * self._bins % samples == 0), 1.0, 2.0)
        length = native.sequence_length(samples)
        products = self._bins.size * length
        few = products <= _PRODUCTS * samples and products * length <= _TABLE * samples
        self._native = native.Bins(taper, self._bins, self._weights) if few else None

    def _by_fft(self, centred: Array) -> Floats:
        if self.is_complex:
            centred = centred.view(np.promote_types(centred.dtype, np.complex64))
        tapered = centred * self._taper.astype(centred.real.dtype)
        spectra = fft.fft(tapered) if self.is_complex else fft.rfft(tapered)
        inside = spectra.take(self._bins, axis=1)
        return np.asarray((np.abs(inside).astype(float) ** 2 * self._weights).sum(axis=1))

    def energies(self, raw: Array, zero: Floats, scale: float, out: Floats) -> None:
        """As `window_energies`."""
        plain = raw.dtype in native.TYPES and raw.flags.c_contiguous and raw.flags.aligned
        if self._native and plain:
            self._native.energies(raw, zero, simd_path(), out)
        else:
            for windows, centred in centred_windows(raw, self.samples, zero):
                if self._native:
                    singles = centred.astype(np.float32, copy=False).reshape(-1, zero.size)
                    self._native.energies(singles, 0 * zero, simd_path(), out[windows])
                else:
                    out[windows] = self._by_fft(centred)
        out *= scale**-2
