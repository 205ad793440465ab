/* Arithmetic on panels of FF_PANEL doubles. Nothing is fused, and sums have one order, so every
 * instruction set gives the same bits. */

#define FOR_PANEL(i) UNROLL(8) for (int i = 0; i < FF_PANEL; i += LANES64)
#define IN(panel, i) AT(const vf64, (panel) + (i))
#define OUT(panel, i) AT(vf64, (panel) + (i))

typedef double panel[FF_PANEL] ALIGNED;

/* Stands for ln 0, so that differences of logarithms are never NaN. */
static const double LOG_ZERO = -1e300;
static const double LN2_HIGH = 0x1.62e42feep-1, LN2_LOW = 0x1.a39ef35793c76p-33;

INLINE vf64 either(vi64 mask, vf64 yes, vf64 no)
{
    return (vf64)(((vi64)yes & mask) | ((vi64)no & ~mask));
}

INLINE vf64 magnitude(vf64 x) { return (vf64)((vi64)x & INT64_MAX); }

INLINE vf64 wide_root(vf64 x)
{
    UNROLL(8) for (int lane = 0; lane < LANES64; lane++)
        x[lane] = __builtin_sqrt(x[lane]);
    return x;
}

/* Writes eˣ as 2ⁿ·eʳ with |r| ≤ ½ ln 2. It returns eʳ − 1, by Taylor's series, and sets 2ⁿ. */
INLINE vf64 reduced_exp(vf64 x, vf64 *power)
{
    x = clamp(x, splat(-708), splat(709));
    const vf64 rounded = x * M_LOG2E + 0x1.8p52, n = rounded - 0x1.8p52;
    const vf64 r = (x - n * LN2_HIGH) - n * LN2_LOW, r2 = r * r, r4 = r2 * r2;
    const vf64 low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    const vf64 middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    const vf64 high = (1.0 / 3628800 + r * (1.0 / 39916800)) +
                      r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
    *power = (vf64)(((vu64)rounded + 1023) << 52);
    return r + r2 * (low + r4 * (middle + r4 * high));
}

/* eˣ, held between e⁻⁷⁰⁸ and e⁷⁰⁹. */
INLINE vf64 wide_exp(vf64 x)
{
    vf64 power, rest = reduced_exp(x, &power);
    return power * (1 + rest);
}

INLINE vf64 wide_expm1(vf64 x)
{
    vf64 power, rest = reduced_exp(x, &power);
    return power * rest + (power - 1);
}

/* eˣ as a weight beside others of about 1. It is 0 long before products could be subnormal. */
INLINE vf64 wide_weight(vf64 x)
{
    return either(x < -200, splat(0), wide_exp(at_least(x, splat(-200))));
}

/* ln x for x ≥ 2⁻¹⁰²², from x = 2ⁿ·m with √½ ≤ m < √2, and ln m = 2·atanh((m − 1)/(m + 1)). */
INLINE vf64 wide_log(vf64 x)
{
    x = at_least(x, splat(0x1p-1022));
    const vu64 biased = ((vu64)x + ((vu64)splat(1) - (vu64)splat(M_SQRT1_2))) >> 52;
    const vf64 n = (vf64)(biased | (vu64)splat(0x1p52)) - (0x1p52 + 1023);
    const vf64 m = (vf64)((vu64)x - ((biased - 1023) << 52));
    const vf64 s = (m - 1) / (m + 1), z = s * s, z2 = z * z, z4 = z2 * z2;
    const vf64 low = (2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9));
    const vf64 middle = (2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17));
    const vf64 series = low + z4 * (middle + z4 * (2.0 / 19 + z * (2.0 / 21)));
    return n * LN2_HIGH + (2 * s + (s * z * series + n * LN2_LOW));
}

/* ln(1 + x). The second term puts back what rounding 1 + x lost. */
INLINE vf64 wide_log1p(vf64 x)
{
    const vf64 sum = at_least(1 + x, splat(0x1p-1022));
    return wide_log(sum) + (x - (sum - 1)) / sum;
}

INLINE void fill_panel(double *out, double value)
{
    FOR_PANEL(i) OUT(out, i) = splat(value);
}

INLINE double panel_sum(const double *values)
{
    panel p;
    memcpy(p, values, sizeof p);
    UNROLL(4) for (int half = FF_PANEL / 2; half > 0; half /= 2)
        UNROLL(8) for (int i = 0; i < half; i++)
            p[i] += p[i + half];
    return p[0];
}

/* Σ a·b. */
INLINE double dot_product(const double *a, const double *b)
{
    panel products;
    FOR_PANEL(i) OUT(products, i) = IN(a, i) * IN(b, i);
    return panel_sum(products);
}

INLINE double greatest_in(const double *values)
{
    vf64 most = IN(values, 0);
    FOR_PANEL(i) most = at_least(most, IN(values, i));
    double result = most[0];
    UNROLL(8) for (int lane = 1; lane < LANES64; lane++)
        result = most[lane] > result ? most[lane] : result;
    return result;
}

INLINE int any_lane(vi64 mask)
{
    return less_bits((vi32)mask, (vi32){0}) != 0;
}
