/* The energy in some bins of each window's DFT, for windows of P·Q samples with P a power of two.
 *
 * log2 P steps of decimation in frequency leave P sequences of length Q. Bin k is then bin k/P of
 * the DFT of sequence k mod P (bit-reversed), and only the wanted bins are summed.
 *
 * It is compiled twice, for AVX2 and for any CPU, and both compute the same bits.
 */
#include <stddef.h>
#include <stdint.h>

#define ALWAYS static inline __attribute__((always_inline))

enum { LANES = 8 };

typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef float four __attribute__((vector_size(16)));

typedef struct {
    char type; /* of the raw numbers, as in Python's struct: b, B, h or f */
    size_t components, samples, length, padded, bins; /* `padded` is Q, rounded up to LANES */
    float zero[2];
    const float *taper;
    const float *twiddles; /* for each step, its real parts and then its imaginary ones */
    const float *waves;    /* rows of a DFT of length Q: `padded` real parts, then imaginary ones */
    const int64_t *places; /* for each bin, where its sequence starts, and its row of `waves` */
    const double *weights;
    float *room; /* 2·(samples + LANES) zeros */
} ff_band;

#define LOAD(type)                                                             \
    if (b->components == 2) {                                                  \
        const type *restrict x = (const type *)data + 2 * first;               \
        for (size_t i = 0; i < n; i++) {                                       \
            re[i] = ((float)x[2 * i] - zero_re) * taper[i];                    \
            im[i] = ((float)x[2 * i + 1] - zero_im) * taper[i];                \
        }                                                                      \
    } else {                                                                   \
        const type *restrict x = (const type *)data + first;                   \
        for (size_t i = 0; i < n; i++) {                                       \
            re[i] = ((float)x[i] - zero_re) * taper[i];                        \
            im[i] = 0;                                                         \
        }                                                                      \
    }

ALWAYS void load_window(const ff_band *b, const void *data, size_t first, float *restrict re,
                        float *restrict im)
{
    const size_t n = b->samples;
    const float zero_re = b->zero[0], zero_im = b->zero[1], *restrict taper = b->taper;
    switch (b->type) {
    case 'b': LOAD(int8_t) break;
    case 'B': LOAD(uint8_t) break;
    case 'h': LOAD(int16_t) break;
    default: LOAD(float)
    }
}

#define AT(type, address) (*(type *)(address))
#define BUTTERFLY(type, i)                                                      \
    do {                                                                        \
        const type a_re = AT(type, x + i), b_re = AT(type, x + half + i);       \
        const type a_im = AT(type, y + i), b_im = AT(type, y + half + i);       \
        const type w_re = AT(type, w + i), w_im = AT(type, w + half + i);       \
        AT(type, x + i) = a_re + b_re;                                          \
        AT(type, y + i) = a_im + b_im;                                          \
        AT(type, x + half + i) = (a_re - b_re) * w_re - (a_im - b_im) * w_im;   \
        AT(type, y + half + i) = (a_re - b_re) * w_im + (a_im - b_im) * w_re;   \
    } while (0)

ALWAYS void decimate(size_t samples, size_t length, const float *w, float *re, float *im)
{
    for (size_t half = samples / 2; half >= length; w += 2 * half, half /= 2) {
        for (size_t start = 0; start < samples; start += 2 * half) {
            float *x = re + start, *y = im + start;
            size_t i = 0;
            for (; i + LANES <= half; i += LANES)
                BUTTERFLY(lanes, i);
            for (; i < half; i++)
                BUTTERFLY(float, i);
        }
    }
}

#define HALVED(v) ((four){v[0], v[1], v[2], v[3]} + (four){v[4], v[5], v[6], v[7]})

/* It reads up to LANES − 1 values past the sequence, where the wave is zero. */
ALWAYS double bin_energy(size_t padded, const float *re, const float *im, const float *wave)
{
    lanes sum_re = {0}, sum_im = {0};
    for (size_t i = 0; i < padded; i += LANES) {
        const lanes x = AT(lanes, re + i), y = AT(lanes, im + i);
        const lanes cosine = AT(lanes, wave + i), sine = AT(lanes, wave + padded + i);
        sum_re += x * cosine - y * sine;
        sum_im += x * sine + y * cosine;
    }
    const four a = HALVED(sum_re), b = HALVED(sum_im);
    const four pairs = (four){a[0], b[0], a[1], b[1]} + (four){a[2], b[2], a[3], b[3]};
    const double x = pairs[0] + pairs[2], y = pairs[1] + pairs[3];
    return x * x + y * y;
}

ALWAYS void band_energies(const ff_band *b, const void *data, size_t windows, double *out)
{
    float *re = b->room, *im = re + b->samples + LANES;
    for (size_t window = 0; window < windows; window++) {
        load_window(b, data, window * b->samples, re, im);
        decimate(b->samples, b->length, b->twiddles, re, im);
        double sum = 0;
        for (size_t k = 0; k < b->bins; k++) {
            const size_t start = (size_t)b->places[2 * k], row = (size_t)b->places[2 * k + 1];
            const float *wave = b->waves + 2 * b->padded * row;
            sum += b->weights[k] * bin_energy(b->padded, re + start, im + start, wave);
        }
        out[window] = sum;
    }
}

#ifdef __x86_64__
#define FOR_AVX2 __attribute__((target("avx2")))
#else
#define FOR_AVX2
#endif

FOR_AVX2 static void wide_band_energies(const ff_band *b, const void *data, size_t windows,
                                        double *out)
{
    band_energies(b, data, windows, out);
}

static void ff_band_energies(const ff_band *b, int has_avx2, const void *data, size_t windows,
                             double *out)
{
    if (has_avx2)
        wide_band_energies(b, data, windows, out);
    else
        band_energies(b, data, windows, out);
}
