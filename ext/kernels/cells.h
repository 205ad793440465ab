/* The uniform quantizer, on a vector. */
#ifndef FF_CELLS_H
#define FF_CELLS_H

/* The cell number before rounding down. A true division keeps the edges where NumPy has them. */
INLINE vf64 cell_position(vf64 t, vf64 low, vf64 step, vf64 top)
{
    return clamp((t - low) / step, splat(0), top);
}

/* floor(x) for 0 ≤ x < 2⁵². NaN stays NaN. */
INLINE vf64 round_down(vf64 x)
{
#if FF_BYTES == 64
    return _mm512_roundscale_pd(x, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC);
#elif FF_BYTES == 32
    return _mm256_floor_pd(x);
#else
    vf64 nearest = (x + 0x1p52) - 0x1p52;
    return nearest - (vf64)((vi64)(nearest > x) & (vi64)splat(1));
#endif
}

INLINE vf64 cell_midpoint(vf64 t, vf64 low, vf64 step, vf64 top)
{
    return low + (round_down(cell_position(t, low, step, top)) + 0.5) * step;
}

#endif
