/* Σ(x − center)² over rows of 8-bit samples, in integers, so that every path agrees.
 *
 * With the centres in 128ths, 64·Σ(x − c)² = Σ x·(64x − 128c) + a constant. The second factor
 * fits 16 bits, and the products of a segment fit 32.
 */
enum { SEGMENT = 256, BYTE_ROWS = 8 };

static int64_t byte_products(const uint8_t *x, size_t length, uint8_t flip,
                             const int32_t centers[2])
{
    const int16_t even = (int16_t)centers[0], odd = (int16_t)centers[1];
    int64_t total = length % 2 ? (x[length - 1] ^ flip) * (64 * (x[length - 1] ^ flip) - even) : 0;
    for (size_t at = 0; at + 1 < length; at += SEGMENT) {
        const size_t pairs = (length - at < SEGMENT ? length - at : SEGMENT) / 2;
        int32_t sum = 0;
        for (size_t i = 0; i < pairs; i++) {
            const int16_t a = x[at + 2 * i] ^ flip, b = x[at + 2 * i + 1] ^ flip;
            sum += a * (int16_t)(64 * a - even) + b * (int16_t)(64 * b - odd);
        }
        total += sum;
    }
    return total;
}

#if FF_BYTES > 16
/* Of 16 bytes, added in pairs. */
INLINE __m256i products(const uint8_t *x, __m128i flip, __m128i keep, __m256i centers)
{
    const __m256i v = _mm256_cvtepu8_epi16((_mm_loadu_si128((const __m128i *)x) ^ flip) & keep);
    return _mm256_madd_epi16(v, _mm256_sub_epi16(_mm256_slli_epi16(v, 6), centers));
}

/* The products of BYTE_ROWS rows. It reads up to 15 bytes past the last. */
INLINE void eight_byte_rows(const uint8_t *x, size_t length, uint8_t flip, const int32_t centers[2],
                            double *out)
{
    const __m128i flips = _mm_set1_epi8((char)flip), all = _mm_set1_epi8(-1);
    const __m128i places = _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    const __m128i rest = _mm_cmplt_epi8(places, _mm_set1_epi8((char)(length % 16)));
    const __m256i pair = _mm256_set1_epi32(centers[0] | centers[1] << 16);
    __m256d low = {0}, high = {0};
    for (size_t at = 0; at < length; at += SEGMENT) {
        const size_t end = length - at < SEGMENT ? length : at + SEGMENT;
        __m256i s[BYTE_ROWS] = {{0}};
        size_t i = at;
        for (; i + 16 <= end; i += 16) {
            __builtin_prefetch(x + BYTE_ROWS * i + PREFETCH_BYTES);
            __builtin_prefetch(x + BYTE_ROWS * i + PREFETCH_BYTES + 64);
            UNROLL(8) for (size_t r = 0; r < BYTE_ROWS; r++)
                s[r] = _mm256_add_epi32(s[r], products(x + r * length + i, flips, all, pair));
        }
        if (i < end) {
            UNROLL(8) for (size_t r = 0; r < BYTE_ROWS; r++)
                s[r] = _mm256_add_epi32(s[r], products(x + r * length + i, flips, rest, pair));
        }
        const __m256i a =
            _mm256_hadd_epi32(_mm256_hadd_epi32(s[0], s[1]), _mm256_hadd_epi32(s[2], s[3]));
        const __m256i b =
            _mm256_hadd_epi32(_mm256_hadd_epi32(s[4], s[5]), _mm256_hadd_epi32(s[6], s[7]));
        const __m256i sums = _mm256_add_epi32(_mm256_blend_epi32(a, b, 0xf0),
                                              _mm256_permute2x128_si256(a, b, 0x21));
        low += _mm256_cvtepi32_pd(_mm256_castsi256_si128(sums));
        high += _mm256_cvtepi32_pd(_mm256_extracti128_si256(sums, 1));
    }
    _mm256_storeu_pd(out, low);
    _mm256_storeu_pd(out + 4, high);
}
#endif

/* `centers`, from 0 to 128·255, are those of the even and the odd bytes of a row, once a signed
 * byte has had 128 added. The sums are multiplied by `scale`. */
static void sum_bytes(ff_array array, size_t rows, size_t length, const int32_t centers[2],
                      double scale, double *out)
{
    const uint8_t *x = array.data, flip = array.type == FF_I8 ? 0x80 : 0;
    const double squares[2] = {(double)centers[0] * centers[0], (double)centers[1] * centers[1]};
    const double constant =
        (squares[0] * (double)((length + 1) / 2) + squares[1] * (double)(length / 2)) / 256;
    size_t row = 0;
#if FF_BYTES > 16
    for (; (row + BYTE_ROWS) * length + 15 <= rows * length; row += BYTE_ROWS) {
        double sums[BYTE_ROWS];
        if (flip)
            eight_byte_rows(x + row * length, length, 0x80, centers, sums);
        else
            eight_byte_rows(x + row * length, length, 0, centers, sums);
        for (size_t r = 0; r < BYTE_ROWS; r++)
            out[row + r] = (sums[r] + constant) * (scale / 64);
    }
#endif
    for (; row < rows; row++)
        out[row] = ((double)byte_products(x + row * length, length, flip, centers) + constant) *
                   (scale / 64);
}
