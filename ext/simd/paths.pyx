"""The instruction-set paths that this CPU can run."""


def runnable() -> list[str]:
    """Their names, fastest first."""
    names = []
    while ff_runnable_path(len(names)) != NULL:
        names.append(ff_runnable_path(len(names)).name.decode())
    return names


cdef list NAMES = runnable()


cdef const ff_path *find_path(str name) except NULL:
    return ff_runnable_path(NAMES.index(name))
