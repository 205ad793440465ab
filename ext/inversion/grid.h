/* Σ mass·exp(ik·phase) for many atoms and many k, by Gaussian gridding (Dutt and Rokhlin, SIAM J.
 * Sci. Comput. 14, 1993).
 *
 * Each atom is spread over a circle of n points as the Gaussian exp(−b·d²), where d counts points.
 * Term k of the circle's Fourier transform is then the sum that is wanted, times that of the
 * Gaussian, √(π/b)·exp(−(πk/n)²/b). For k ≤ n/4 this b balances what is cut off at 16 points with
 * what is aliased, and both are under 1e-14.
 */
static const double GAUSSIAN_RATE = 0.75 * M_PI / FF_PANEL;

/* `circle` has room for FF_SPREAD more points than its `size`, which is at least that many. */
static void spread_atoms(const double *phases, const double *masses, size_t count, size_t size,
                         double *circle)
{
    memset(circle, 0, (size + FF_SPREAD) * sizeof *circle);
    for (size_t j = 0; j < count; j++) {
        /* The turns are removed from the whole part, so that a small phase keeps its digits. */
        const double place = phases[j] * (size / (2 * M_PI)), whole = floor(place);
        if (!(masses[j] > 0 && fabs(place) < 0x1p52))
            continue;
        const double first = whole - (FF_PANEL - 1), turns = floor(first / size);
        double *points = circle + (size_t)fmin(fmax(first - turns * size, 0), size);
        UNROLL(16) for (int i = 0; i < FF_SPREAD; i += LANES64) {
            const vf64 distance = IN(COUNTING, 0) + (i - (FF_PANEL - 1)) - (place - whole);
            OUT(points, i) += masses[j] * wide_exp(-GAUSSIAN_RATE * distance * distance);
        }
    }
    for (int i = 0; i < FF_SPREAD; i++)
        circle[i] += circle[size + i];
}

/* As `multiply_waves`, from the circle's transform Σ point·exp(−2πi·jk/n), as complex numbers. */
static void multiply_transform(const double *transform, size_t size, int64_t copies,
                               size_t frequencies, double *product)
{
    for (size_t k = 0; k < frequencies; k += LANES64) {
        const vf64 angle = (IN(COUNTING, 0) + (k + 1.0)) * (M_PI / size);
        const vf64 scale = sqrt(GAUSSIAN_RATE / M_PI) * wide_exp(angle * angle / GAUSSIAN_RATE);
        wave factor;
        UNROLL(8) for (int lane = 0; lane < LANES64; lane++) {
            const double *term = transform + 2 * (k + 1 + lane);
            factor.re[lane] = term[0], factor.im[lane] = -term[1];
        }
        factor.re *= scale, factor.im *= scale;
        put_wave(product + k, frequencies,
                 times_power(wave_at(product + k, frequencies), factor, copies));
    }
}
