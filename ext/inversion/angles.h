/* Circular functions of vectors, and with them the characteristic function of χ² variables. */

/* cos x and sin x, by Taylor's series in x − nπ/2. Parts of π/2 have 33 bits, so that their products
 * with n are exact. */
INLINE void wide_cos_sin(vf64 x, vf64 *cosine, vf64 *sine)
{
    if (RARELY(any_lane(~(magnitude(x) < 1e6)))) { /* the library reduces any angle exactly */
        vf64 c = x, s = x;
        for (int lane = 0; lane < LANES64; lane++)
            c[lane] = cos(x[lane]), s[lane] = sin(x[lane]);
        *cosine = c, *sine = s;
        return;
    }
    const vf64 rounded = x * M_2_PI + 0x1.8p52, n = rounded - 0x1.8p52;
    const vf64 r = x - n * 0x1.921fb544p0 - n * 0x1.0b4611a6p-34 - n * 0x1.3198a2e037073p-69;
    vf64 c = splat(1), s = splat(1);
    UNROLL(8) for (int k = 16; k > 0; k -= 2)
        c = 1 - r * r * (1.0 / (k * (k - 1))) * c, s = 1 - r * r * (1.0 / (k * (k + 1))) * s;
    const vu64 quadrant = (vu64)rounded;
    const vi64 swapped = (quadrant & 1) != 0;
    *cosine = (vf64)((vu64)either(swapped, s * r, c) ^ ((quadrant + 1) >> 1 << 63));
    *sine = (vf64)((vu64)either(swapped, c, s * r) ^ (quadrant >> 1 << 63));
}

/* arctan u − u for u ≥ 0, by Taylor's series about 0, 1 or ∞. It is precise where u is small. */
INLINE vf64 wide_arctan_excess(vf64 u)
{
    const vi64 small = u < M_SQRT2 - 1, large = u > M_SQRT2 + 1;
    const vf64 x = either(small, u, either(large, splat(-1), u - 1) / either(large, u, u + 1));
    const vf64 square = x * x;
    vf64 even = splat(0), odd = splat(0);
    UNROLL(16) for (int k = 39; k >= 3; k -= 4)
        even = even * (square * square) + 1.0 / k, odd = odd * (square * square) + 1.0 / (k + 2);
    const vf64 centre = either(large, splat(M_PI_2), splat(M_PI_4));
    return x * square * (odd * square - even) + either(small, splat(0), centre + x - u);
}

/* φ(k·step) of Σ a·χ²(ν, λ), measured from its mean, for k from 1 to `frequencies`: the real parts
 * and then the imaginary ones. `terms` are triples (a, ν, λ), with scales a of one sign. It returns
 * ln |φ| at the last frequency. With u = 2aω and s = u²/(1 + u²), each term has
 *
 *     ln φ = −(ν/4)·ln(1 + u²) − λs/2 + i·[(ν/2)(arctan u − u) − λus/2].
 */
static double chi_square_waves(const double *terms, size_t count, double step, size_t frequencies,
                               double *phi)
{
    double last = 0;
    for (size_t k = 0; k < frequencies; k += LANES64) {
        const vf64 twice_omega = (IN(COUNTING, 0) + (k + 1.0)) * (2 * step);
        vf64 log_size = splat(0), angle = splat(0), cosine, sine;
        for (const double *term = terms; term < terms + 3 * count; term += 3) {
            const vf64 u = at_most(twice_omega * fabs(term[0]), splat(1e150)), s = u * u / (1 + u * u);
            log_size -= term[1] / 4 * wide_log1p(u * u) + term[2] / 2 * s;
            angle += term[1] / 2 * wide_arctan_excess(u) - term[2] / 2 * u * s;
        }
        wide_cos_sin(terms[0] > 0 ? angle : -angle, &cosine, &sine);
        const vf64 size = wide_weight(log_size);
        OUT(phi, k) = size * cosine, OUT(phi, frequencies + k) = size * sine;
        last = log_size[LANES64 - 1];
    }
    return last;
}
