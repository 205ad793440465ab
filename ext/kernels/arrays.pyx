"""The Cython backend of the array kernels, on contiguous tiles."""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
)
from libc.stdint cimport int32_t

from fastfuse._ext.paths cimport (
    FF_FEW_EDGES, FF_I8, ff_array, ff_cells, ff_edges, ff_path, ff_rows, ff_type, find_path
)

FEW_EDGES = FF_FEW_EDGES
# Buffer formats, in the order of ff_type.
cdef list FORMATS = ["f", "d", "b", "B", "h", "H", "i"]
cdef str FLOATS = "fd", SAMPLES = "fdbBhH"


cdef class Tile:
    """An array, held for as long as native code uses it."""

    cdef Py_buffer view
    cdef ff_array array
    cdef size_t size

    def __cinit__(self, array, str formats, bint writable=False):
        cdef int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (PyBUF_WRITABLE if writable else 0)
        PyObject_GetBuffer(array, &self.view, flags)
        code = self.view.format.decode().lstrip("<=@")
        if len(code) != 1 or code not in formats:
            raise TypeError(f"a tile must have a format among {formats!r}; got {code!r}")
        if <size_t>self.view.buf % self.view.itemsize:
            raise ValueError("a tile must be aligned")
        self.array = ff_array(self.view.buf, <ff_type><int>FORMATS.index(code))
        self.size = self.view.len // self.view.itemsize

    def __dealloc__(self):
        PyBuffer_Release(&self.view)


cdef class Kernels:
    """The kernels of one instruction-set path."""

    cdef const ff_path *path

    def __cinit__(self, str path):
        self.path = find_path(path)

    cdef void _rows(self, Tile x, const double *weights, const double *centers, Tile out):
        cdef ff_rows job = ff_rows(
            x.array, out.array, out.size, x.size // out.size, weights, centers
        )
        with nogil:
            self.path.sum_rows(&job)

    def energy(self, x, out) -> None:
        """Sum squares over the middle axis of `x`, of shape (outer, length, inner)."""
        cdef Tile source = Tile(x, SAMPLES), target = Tile(out, FLOATS, True)
        cdef size_t outer, length, inner
        outer, length, inner = x.shape
        if source.size == 0 or target.size != outer * inner:
            raise ValueError(f"cannot sum shape {x.shape} into {out.shape}")
        if inner == 1:
            self._rows(source, NULL, NULL, target)
        else:
            with nogil:
                self.path.sum_columns(source.array, outer, length, inner, target.array)

    def centred_bytes(self, x, int even, int odd, double scale, double[::1] out not None) -> None:
        """scale·Σ(x − center)² for each row. The centres of the columns alternate, in 128ths."""
        cdef Tile source = Tile(x, "bB")
        cdef int32_t centers[2]
        cdef int shift = 128 * 128 if source.array.type == FF_I8 else 0
        cdef size_t rows = out.shape[0]
        if source.size == 0 or x.ndim != 2 or x.shape[0] != rows:
            raise ValueError(f"cannot sum shape {x.shape} into {rows} rows")
        if min(even, odd) < -shift or max(even, odd) > 128 * 255 - shift:
            raise ValueError(f"the centres {even}/128 and {odd}/128 are outside a byte's range")
        centers[0], centers[1] = even + shift, odd + shift
        with nogil:
            self.path.sum_bytes(source.array, rows, source.size // rows, centers, scale, &out[0])

    def fuse(self, t, const double[::1] weights not None, const double[::1] centers, out) -> None:
        """Fuse each row of `t`; linearly if `centers` is None."""
        cdef Tile source = Tile(t, FLOATS), target = Tile(out, FLOATS, True)
        cdef size_t sensors = weights.shape[0]
        if source.size == 0 or source.size != target.size * sensors:
            raise ValueError(f"cannot fuse shape {t.shape} by {sensors} weights into {out.shape}")
        if centers is None:
            self._rows(source, &weights[0], NULL, target)
        elif centers.shape[0] == weights.shape[0]:
            self._rows(source, &weights[0], &centers[0], target)
        else:
            raise ValueError(f"got {centers.shape[0]} centers for {sensors} weights")

    def quantize(self, t, const double[:, ::1] cells not None, out) -> None:
        """Codes into integers, or midpoints into floats. The rows low, step, top repeat."""
        cdef Tile source = Tile(t, FLOATS), target = Tile(out, FLOATS + "i", True)
        if source.size != target.size or cells.shape[0] != 3 or cells.shape[1] == 0:
            raise ValueError(f"cannot quantize shape {t.shape} into {out.shape} by these cells")
        cdef ff_cells spec = ff_cells(&cells[0, 0], &cells[1, 0], &cells[2, 0], cells.shape[1])
        with nogil:
            self.path.quantize(source.array, source.size, &spec, target.array)

    def search(self, t, const double[:, ::1] edges not None, out) -> None:
        """The number of edges below each value. The columns of `edges` repeat."""
        cdef Tile source = Tile(t, FLOATS), target = Tile(out, "i", True)
        if source.size != target.size or edges.shape[1] == 0:
            raise ValueError(f"cannot digitize shape {t.shape} into {out.shape} by these edges")
        cdef ff_edges spec = ff_edges(&edges[0, 0], edges.shape[0], edges.shape[1])
        with nogil:
            self.path.search_edges(source.array, source.size, &spec, <int32_t *>target.array.data)
