"""The passes over a recording's energies that go a window at a time."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint8_t


cdef extern from "dropouts.h" nogil:
    ctypedef struct ff_dropouts:
        const uint8_t *data
        ptrdiff_t stride
        size_t size, samples, windows
        const uint8_t *mask
        const uint8_t *fills
        size_t kinds, run
        double low, high
        int thorough

    void ff_blank_dropouts(ff_dropouts *d, double *energies, size_t *counts)


cdef extern from "follow.h" nogil:
    ctypedef struct ff_follower:
        double memory

    void ff_follow(ff_follower *state, double *energies, size_t count)


FOLLOWER_SIZE = sizeof(ff_follower) // sizeof(double)


def blank_dropouts(
    const uint8_t[:, :] raw not None,
    const uint8_t[::1] mask not None,
    const uint8_t[:, ::1] fills not None,
    size_t run,
    double low,
    double high,
    bint thorough,
    double[::1] energies not None,
):
    """The windows of raw[sample, byte] that were not finite, and those made NaN as dropouts."""
    cdef size_t windows = energies.shape[0], size = raw.shape[1]
    cdef size_t counts[2]
    if windows == 0 or size == 0 or raw.shape[0] == 0 or raw.shape[0] % windows:
        raise ValueError(f"cannot cut {raw.shape[0]} samples into {windows} windows")
    if size > 1 and raw.strides[1] != 1:
        raise ValueError("the bytes of a sample must lie together")
    if mask.shape[0] != raw.shape[1] or fills.shape[1] != raw.shape[1] or fills.shape[0] == 0:
        raise ValueError(f"the mask and the fills must have a sample's {size} bytes")
    if not 0 < run < 1 << 30:
        raise ValueError(f"cannot search for runs of {run}")
    cdef ff_dropouts search = ff_dropouts(
        &raw[0, 0], raw.strides[0], size, raw.shape[0] // windows, windows,
        &mask[0], &fills[0, 0], fills.shape[0], run, low, high, thorough
    )
    counts[0] = counts[1] = 0
    with nogil:
        ff_blank_dropouts(&search, &energies[0], counts)
    return counts[0], counts[1]


def follow(double[:, ::1] states not None, double[:, :] energies not None) -> None:
    """Rescale energies[sensor, window] in place, and advance each sensor's state."""
    cdef Py_ssize_t sensor, windows = energies.shape[1]
    if states.shape[0] != energies.shape[0] or states.shape[1] != FOLLOWER_SIZE:
        raise ValueError(f"each of {energies.shape[0]} sensors needs {FOLLOWER_SIZE} numbers")
    if windows > 1 and energies.strides[1] != sizeof(double):
        raise ValueError("a sensor's energies must lie together")
    if windows:
        with nogil:
            for sensor in range(states.shape[0]):
                ff_follow(<ff_follower *>&states[sensor, 0], &energies[sensor, 0], windows)
