"""The instruction-set paths that this CPU can run."""

from libc.stdlib cimport getenv


def runnable() -> list[str]:
    """Their names, fastest first."""
    names = []
    while ff_runnable_path(len(names)) != NULL:
        names.append(ff_runnable_path(len(names)).name.decode())
    return names


cdef list NAMES = runnable()


cdef const ff_path *find_path(str name) except NULL:
    return ff_runnable_path(NAMES.index(name))


cdef const ff_path *tuned_path() except NULL:
    """The fastest, unless FASTFUSE_SIMD names another. `simd_path` refuses a wrong name."""
    cdef const char *forced = getenv("FASTFUSE_SIMD")
    name = forced.decode("latin-1") if forced != NULL else ""
    return ff_runnable_path(NAMES.index(name) if name in NAMES else 0)
