/* The arguments of the array kernels. */
#include <stddef.h>
#include <stdint.h>

typedef enum { FF_F32, FF_F64, FF_I8, FF_U8, FF_I16, FF_U16, FF_I32 } ff_type;

static inline size_t element_size(ff_type type)
{
    return type == FF_F64 ? 8 : type == FF_F32 || type == FF_I32 ? 4 : type >= FF_I16 ? 2 : 1;
}

/* The hardware prefetcher stops at page boundaries; asking ahead keeps memory busy. */
enum { PREFETCH_BYTES = 4096 };

/* Contiguous elements in native byte order. */
typedef struct {
    void *data;
    ff_type type;
} ff_array;

/* Row sums of x² without weights, of weight·x without centers, else of weight·(x − center)². */
typedef struct {
    ff_array x, out;
    size_t rows, length;
    const double *weights, *centers;
} ff_rows;

/* Quantizers that repeat along a flat array. `top` is the highest code. */
typedef struct {
    const double *low, *step, *top;
    size_t period;
} ff_cells;

/* Up to so many edges are compared one by one, in vectors. More are bisected. */
enum { FF_FEW_EDGES = 32 };

/* Rising edges that repeat along a flat array: [count][period], padded with infinity. */
typedef struct {
    const double *table;
    size_t count, period;
} ff_edges;
