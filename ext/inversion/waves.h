/* A term's characteristic function at evenly spaced frequencies, and the sum of a Fourier series.
 *
 * A block of frequencies c ± b lies around a centre c, and exp(i(c ± b)α) = exp(icα)·(cos bα ± i sin bα).
 * The second factor is a table for each atom, and the first follows a recurrence. So two frequencies
 * cost one complex multiply-add between them.
 * Unlike the other kernels this one fuses where it can: no random stream depends on its last bit.
 */
enum { WAVE_VECTORS = 4, WAVES = WAVE_VECTORS * LANES64, WAVE_ATOMS = 32, FEW_WAVES = 128 };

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

/* a·b + c */
INLINE wave wave_step(wave a, wave b, wave c)
{
    return (wave){multiply_add(-a.im, b.im, multiply_add(a.re, b.re, c.re)),
                  multiply_add(a.im, b.re, multiply_add(a.re, b.im, c.im))};
}

/* a·b + c, for a real b */
INLINE wave wave_scaled(wave a, vf64 b, wave c)
{
    return (wave){multiply_add(a.re, b, c.re), multiply_add(a.im, b, c.im)};
}

INLINE vf64 reversed(vf64 x)
{
#if FF_BYTES == 64
    return _mm512_permutexvar_pd(_mm512_set_epi64(0, 1, 2, 3, 4, 5, 6, 7), x);
#elif FF_BYTES == 32
    return _mm256_permute4x64_pd(x, _MM_SHUFFLE(0, 1, 2, 3));
#else
    return (vf64){x[1], x[0]};
#endif
}

/* The imaginary parts lie `apart` after the real ones. */
INLINE wave wave_at(const double *re, size_t apart)
{
    return (wave){AT(vf64, re), AT(vf64, re + apart)};
}

INLINE void put_wave(double *re, size_t apart, wave a)
{
    AT(vf64, re) = a.re, AT(vf64, re + apart) = a.im;
}

/* Rounds what is tiny to 0, before it becomes a slow subnormal number. */
INLINE wave flushed(wave a) { return (wave){a.re + 1e-130 - 1e-130, a.im + 1e-130 - 1e-130}; }

INLINE wave times_power(wave product, wave base, int64_t power)
{
    for (; power > 1; power >>= 1, base = flushed(wave_times(base, base)))
        if (power & 1)
            product = flushed(wave_times(product, base));
    return flushed(wave_times(product, base));
}

/* Adds the waves of up to WAVE_ATOMS atoms to those `before`, if any. With no `copies` the sum is
 * stored in `out`; otherwise `out` is multiplied by that power of it. */
static void add_waves(const double *phases, const double *masses, size_t count, size_t frequencies,
                      const double *before, int64_t copies, double *out)
{
    enum { SIDE = WAVE_VECTORS / 2 }; /* vectors on each side of a centre */
    wave table[WAVE_ATOMS][SIDE] ALIGNED;
    double turn[2][WAVE_ATOMS] ALIGNED = {{0}}, step[2][WAVE_ATOMS] ALIGNED = {{0}};
    memcpy(turn[0], masses, count * sizeof *masses), memcpy(step[0], phases, count * sizeof *phases);
    for (size_t j = 0; j < count; j++)
        for (int v = 0; v < SIDE; v++)
            wide_cos_sin(phases[j] * (IN(COUNTING, v * LANES64) + 0.5), &table[j][v].re,
                         &table[j][v].im);
    for (size_t j = 0; j < count; j += LANES64) {
        const vf64 phase = IN(step[0], j), mass = IN(turn[0], j);
        wave first, further;
        wide_cos_sin(phase * ((WAVES + 1) / 2.0), &first.re, &first.im);
        wide_cos_sin(phase * (double)WAVES, &further.re, &further.im);
        put_wave(turn[0] + j, WAVE_ATOMS, (wave){mass * first.re, mass * first.im});
        put_wave(step[0] + j, WAVE_ATOMS, further);
    }
    for (size_t k = 0; k < frequencies; k += WAVES) {
        wave even[SIDE] = {0}, odd[SIDE] = {0}; /* the sums with the cosines, and with the sines */
        for (size_t j = 0; j < count; j++)
            UNROLL(2) for (int v = 0; v < SIDE; v++) {
                const wave centre = wave_of(turn[0][j], turn[1][j]);
                even[v] = wave_scaled(centre, table[j][v].re, even[v]);
                odd[v] = wave_scaled(centre, table[j][v].im, odd[v]);
            }
        for (size_t j = 0; j < count; j += LANES64)
            put_wave(turn[0] + j, WAVE_ATOMS,
                     wave_times(wave_at(turn[0] + j, WAVE_ATOMS), wave_at(step[0] + j, WAVE_ATOMS)));
        UNROLL(4) for (int v = 0; v < WAVE_VECTORS; v++) {
            const size_t at = k + v * LANES64, own = v < SIDE ? SIDE - 1 - v : v - SIDE;
            wave sum = {even[own].re - odd[own].im, even[own].im + odd[own].re};
            if (v < SIDE)
                sum = (wave){reversed(even[own].re + odd[own].im),
                             reversed(even[own].im - odd[own].re)};
            if (before)
                sum.re += IN(before, at), sum.im += IN(before, frequencies + at);
            put_wave(out + at, frequencies,
                     copies ? times_power(wave_at(out + at, frequencies), sum, copies) : sum);
        }
    }
}

/* With few frequencies, the tables of `add_waves` would cost more than their use. Here the lanes
 * hold atoms instead, and each atom's wave goes from one frequency to the next by a product. */
static void multiply_few_waves(const double *phases, const double *masses, size_t count,
                               int64_t copies, size_t frequencies, double *room, double *product)
{
    wave sums[FEW_WAVES] ALIGNED;
    memset(sums, 0, frequencies * sizeof *sums);
    for (size_t j = 0; j < count; j += WAVES) {
        double angles[WAVES] ALIGNED = {0}, sizes[WAVES] ALIGNED = {0};
        const size_t taken = count - j < WAVES ? count - j : WAVES;
        memcpy(angles, phases + j, taken * sizeof *phases);
        memcpy(sizes, masses + j, taken * sizeof *masses);
        wave step[WAVE_VECTORS], own[WAVE_VECTORS];
        for (int v = 0; v < WAVE_VECTORS; v++) {
            wide_cos_sin(AT(vf64, angles + v * LANES64), &step[v].re, &step[v].im);
            own[v] = (wave){AT(vf64, sizes + v * LANES64), splat(0)};
        }
        for (size_t k = 0; k < frequencies; k++) {
            UNROLL(4) for (int v = 0; v < WAVE_VECTORS; v++)
                own[v] = wave_times(own[v], step[v]);
            sums[k].re += (own[0].re + own[1].re) + (own[2].re + own[3].re);
            sums[k].im += (own[0].im + own[1].im) + (own[2].im + own[3].im);
        }
    }
    for (size_t k = 0; k < frequencies; k++) {
        double re = 0, im = 0;
        UNROLL(8) for (int lane = 0; lane < LANES64; lane++)
            re += sums[k].re[lane], im += sums[k].im[lane];
        room[k] = re, room[frequencies + k] = im;
    }
    for (size_t k = 0; k < frequencies; k += LANES64) {
        const wave before = wave_at(product + k, frequencies), factor = wave_at(room + k, frequencies);
        put_wave(product + k, frequencies, times_power(before, factor, copies));
    }
}

/* Multiplies `product` by (Σ masses·exp(ik·phases))^copies for k from 1 to `frequencies`, a multiple
 * of FF_BLOCK. It and `room` hold the real parts and then the imaginary ones. */
static void multiply_waves(const double *phases, const double *masses, size_t count, int64_t copies,
                           size_t frequencies, double *room, double *product)
{
    if (frequencies <= FEW_WAVES && count > frequencies / 4 + WAVE_ATOMS) {
        multiply_few_waves(phases, masses, count, copies, frequencies, room, product);
        return;
    }
    size_t j = 0;
    for (; count - j > WAVE_ATOMS; j += WAVE_ATOMS)
        add_waves(phases + j, masses + j, WAVE_ATOMS, frequencies, j ? room : NULL, 0, room);
    add_waves(phases + j, masses + j, count - j, frequencies, j ? room : NULL, copies, product);
}

/* Σ blocks[a]·exp(ia·angle), by Horner's rule. */
static void sum_waves(const ff_block *blocks, size_t count, double angle, ff_block *out)
{
    const wave turn = wave_of(cos(angle), sin(angle));
    for (size_t b = 0; b < FF_BLOCK; b += WAVES) {
        wave sum[WAVE_VECTORS] = {0};
        for (size_t a = count; a-- > 0;)
            UNROLL(4) for (int v = 0; v < WAVE_VECTORS; v++)
                sum[v] = wave_step(turn, sum[v], wave_at(blocks[a].at + b + v * LANES64, FF_BLOCK));
        UNROLL(4) for (int v = 0; v < WAVE_VECTORS; v++)
            put_wave(out->at + b + v * LANES64, FF_BLOCK, sum[v]);
    }
}

/* The coefficients of series.h, from φ: its real parts and then its imaginary ones. `first` is f̂₀,
 * and `spacing` is ω₁/θ. Without `error` and `detail`, φ has died out and needs no damping. */
static void make_series(const double *phi, size_t blocks, double first, double spacing,
                        ff_block *estimate, ff_block *error, ff_block *detail)
{
    const size_t count = blocks * FF_BLOCK;
    const double unit = 1 / (count + 1.0);
    double places[FF_BLOCK];
    ff_block angles;
    for (int b = 0; b < FF_BLOCK; b++) {
        places[b] = b + 1;
        angles.at[b] = cos(M_PI * (b + 1) * unit), angles.at[FF_BLOCK + b] = sin(M_PI * (b + 1) * unit);
    }
    for (size_t a = 0; a < blocks; a++) {
        const double start = (double)(a * FF_BLOCK);
        const wave turn = wave_of(cos(M_PI * start * unit), sin(M_PI * start * unit));
        for (int b = 0; b < FF_BLOCK; b += LANES64) {
            const vf64 k = AT(vf64, places + b) + start, y = k * spacing, size = 1 / (1 + y * y);
            const wave own = wave_at(phi + a * FF_BLOCK + b, count);
            const wave share = wave_times(own, (wave){size, -y * size}); /* φₖ·f̂ₖ/f̂₀ */
            vf64 weight = splat(2 * first);
            if (error) {
                const wave angle = wave_times(turn, wave_at(angles.at + b, FF_BLOCK));
                const vf64 u = k * unit, fejer = (1 - u) * unit;
                const vf64 window = 2.9 * u * u * angle.im * angle.im * weight; /* 1 at u = 2/3 */
                put_wave(error[a].at + b, FF_BLOCK,
                         (wave){(own.re + share.re) * fejer, (own.im + share.im) * fejer});
                put_wave(detail[a].at + b, FF_BLOCK, (wave){share.re * window, share.im * window});
                weight *= M_PI * u * (1 - u) * angle.re / angle.im + u; /* J(u) */
            }
            put_wave(estimate[a].at + b, FF_BLOCK, (wave){share.re * weight, share.im * weight});
        }
    }
}
