"""The energy in some bins of each window's DFT."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t

from fastfuse._ext.paths import runnable


cdef extern from "band.h" nogil:
    enum: LANES

    ctypedef struct ff_band:
        char type
        size_t components, samples, length, padded, bins
        float zero[2]
        const float *taper
        const float *twiddles
        const float *waves
        const int64_t *places
        const double *weights
        float *room

    void ff_band_energies(
        const ff_band *b, int has_avx2, const void *data, size_t windows, double *out
    )


TYPES = tuple(map(np.dtype, "bBhf"))


def sequence_length(size_t samples):
    """Q: what is left of a window by halving it, while that leaves a vector's worth."""
    while samples % 2 == 0 and samples >= 2 * LANES:
        samples //= 2
    return samples


def _waves(turns):
    """exp(−2πi·turns), with the real parts of the last axis before its imaginary parts."""
    return np.concatenate([np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns)], axis=-1)


cdef class Bins:
    """Σ weight·|DFT(taper·window)[bin]|², in single precision. Threads may share it."""

    cdef const float[::1] taper, twiddles, waves
    cdef const int64_t[::1] places
    cdef const double[::1] weights
    cdef size_t length, padded

    def __cinit__(self, taper, bins, weights):
        samples, bins = len(taper), np.asarray(bins, np.int64)
        if bins.ndim != 1 or not 0 <= bins.min() <= bins.max() < samples:
            raise ValueError(f"the bins must lie among the window's {samples}")
        self.taper = np.array(taper, np.float32)
        self.weights = np.array(np.broadcast_to(weights, bins.shape), float)
        length = self.length = sequence_length(samples)
        padded = self.padded = (self.length + LANES - 1) // LANES * LANES
        steps = (samples // length).bit_length() - 1
        halves = [samples >> step + 1 for step in range(steps)]
        twiddles = [_waves(np.arange(half) / (2 * half)) for half in halves]
        self.twiddles = np.concatenate([*twiddles, [0]]).astype(np.float32)
        starts = np.zeros_like(bins)
        for step, half in enumerate(halves):
            starts += (bins >> step & 1) * half
        orders, rows = np.unique(bins >> steps, return_inverse=True)
        self.places = np.column_stack([starts, rows]).astype(np.int64).ravel()
        places = np.arange(padded)
        waves = _waves(np.outer(orders, places) % length / length) * np.tile(places < length, 2)
        self.waves = waves.astype(np.float32).ravel()

    def energies(self, raw, zero, str path, double[::1] out not None) -> None:
        """Of raw[sample, component], less the `zero` of each component."""
        cdef size_t samples = self.taper.shape[0], windows = out.shape[0]
        if raw.dtype not in TYPES or not (raw.flags.c_contiguous and raw.flags.aligned):
            raise TypeError(f"the samples must be contiguous and aligned, of a type in {TYPES}")
        if not windows or raw.shape not in ((windows * samples, 1), (windows * samples, 2)):
            raise ValueError(f"cannot cut shape {raw.shape} into {windows} windows of {samples}")
        if path not in runnable():
            raise ValueError(f"this CPU cannot run the path {path!r}")
        cdef const uint8_t[::1] data = raw.reshape(-1).view(np.uint8)
        # A vector that straddles two cache lines takes twice as long to store.
        cdef float[::1] room = np.zeros(2 * (samples + LANES) + LANES, np.float32)
        cdef bint has_avx2 = path != "portable"
        cdef ff_band band
        band.type, band.components = ord(raw.dtype.char), raw.shape[1]
        band.samples, band.length, band.padded = samples, self.length, self.padded
        band.zero[0], band.zero[1] = zero[0], zero[len(zero) - 1]
        band.taper, band.twiddles, band.waves = &self.taper[0], &self.twiddles[0], &self.waves[0]
        band.bins, band.places = self.weights.shape[0], &self.places[0]
        band.weights = &self.weights[0]
        band.room = &room[LANES - <size_t>&room[0] // sizeof(float) % LANES]
        with nogil:
            ff_band_energies(&band, has_avx2, &data[0], windows, &out[0])
