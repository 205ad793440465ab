/* A term's characteristic function at evenly spaced frequencies, multiplied into a product.
 *
 * Frequency k = WAVES·a + b has exp(ikα) = exp(i·WAVES·a·α)·exp(ibα). The second factor is a table
 * for each atom, and the first follows a recurrence, so a frequency costs one complex multiply-add.
 * Unlike the other kernels this one fuses where it can: no random stream depends on its last bit.
 */
enum { WAVE_VECTORS = 4, WAVES = WAVE_VECTORS * LANES64, WAVE_ATOMS = 32 };

INLINE vf64 multiply_add(vf64 a, vf64 b, vf64 c)
{
#if FF_BYTES == 64
    return _mm512_fmadd_pd(a, b, c);
#elif FF_BYTES == 32
    return _mm256_fmadd_pd(a, b, c);
#else
    return a * b + c;
#endif
}

typedef struct {
    vf64 re, im;
} wave;

INLINE wave wave_times(wave a, wave b)
{
    return (wave){multiply_add(a.re, b.re, -(a.im * b.im)), multiply_add(a.re, b.im, a.im * b.re)};
}

INLINE wave wave_of(double re, double im) { return (wave){splat(re), splat(im)}; }

/* Rounds what is tiny to 0, before it becomes a slow subnormal number. */
INLINE wave flushed(wave a) { return (wave){a.re + 1e-130 - 1e-130, a.im + 1e-130 - 1e-130}; }

/* Adds the waves of up to WAVE_ATOMS atoms to `re` and `im`. */
static void add_waves(const double *phases, const double *masses, size_t count, size_t frequencies,
                      double *re, double *im)
{
    wave table[WAVE_ATOMS][WAVE_VECTORS] ALIGNED;
    double turn[2][WAVE_ATOMS] ALIGNED = {{0}}, step[2][WAVE_ATOMS] ALIGNED = {{0}};
    for (size_t j = 0; j < count; j++) {
        double c[LANES64] = {cos(phases[j])}, s[LANES64] = {sin(phases[j])};
        for (int b = 1; b < LANES64; b++) {
            const int one = b / 2, other = b - 1 - one;
            c[b] = c[one] * c[other] - s[one] * s[other];
            s[b] = c[one] * s[other] + s[one] * c[other];
        }
        table[j][0] = (wave){AT(vf64, c), AT(vf64, s)};
        for (int v = 1; v < WAVE_VECTORS; v++)
            table[j][v] = wave_times(table[j][v - 1], wave_of(c[LANES64 - 1], s[LANES64 - 1]));
        turn[0][j] = masses[j];
        step[0][j] = table[j][WAVE_VECTORS - 1].re[LANES64 - 1];
        step[1][j] = table[j][WAVE_VECTORS - 1].im[LANES64 - 1];
    }
    for (size_t k = 0; k < frequencies; k += WAVES) {
        wave sum[WAVE_VECTORS];
        UNROLL(4) for (int v = 0; v < WAVE_VECTORS; v++)
            sum[v] = (wave){AT(vf64, re + k + v * LANES64), AT(vf64, im + k + v * LANES64)};
        for (size_t j = 0; j < count; j++) {
            const wave z = wave_of(turn[0][j], turn[1][j]);
            UNROLL(4) for (int v = 0; v < WAVE_VECTORS; v++) {
                const wave w = table[j][v];
                sum[v].re = multiply_add(-z.im, w.im, multiply_add(z.re, w.re, sum[v].re));
                sum[v].im = multiply_add(z.im, w.re, multiply_add(z.re, w.im, sum[v].im));
            }
        }
        UNROLL(4) for (int v = 0; v < WAVE_VECTORS; v++) {
            AT(vf64, re + k + v * LANES64) = sum[v].re;
            AT(vf64, im + k + v * LANES64) = sum[v].im;
        }
        for (size_t j = 0; j < count; j += LANES64) {
            const wave z = wave_times((wave){AT(vf64, turn[0] + j), AT(vf64, turn[1] + j)},
                                 (wave){AT(vf64, step[0] + j), AT(vf64, step[1] + j)});
            AT(vf64, turn[0] + j) = z.re;
            AT(vf64, turn[1] + j) = z.im;
        }
    }
}

/* Multiplies `product` by (Σ masses·exp(ik·phases))^copies for k from 1 to `frequencies`, a multiple
 * of 32. It and `room` hold the real parts and then the imaginary ones. */
static void multiply_waves(const double *phases, const double *masses, size_t count, int64_t copies,
                           size_t frequencies, double *room, double *product)
{
    memset(room, 0, 2 * frequencies * sizeof *room);
    for (size_t j = 0; j < count; j += WAVE_ATOMS)
        add_waves(phases + j, masses + j, count - j < WAVE_ATOMS ? count - j : WAVE_ATOMS,
                  frequencies, room, room + frequencies);
    for (size_t k = 0; k < frequencies; k += LANES64) {
        wave power = {AT(vf64, room + k), AT(vf64, room + frequencies + k)};
        wave all = {AT(vf64, product + k), AT(vf64, product + frequencies + k)};
        for (int64_t left = copies; left; left >>= 1) {
            if (left & 1)
                all = flushed(wave_times(all, power));
            if (left > 1)
                power = flushed(wave_times(power, power));
        }
        AT(vf64, product + k) = all.re;
        AT(vf64, product + frequencies + k) = all.im;
    }
}
