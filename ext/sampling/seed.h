/* A block's stream, from (key, family, block) alone: Philox4x64-10 makes each generator's state. */
#include "../simd/path.h"

static inline void ff_philox(const uint64_t key[2], uint64_t x[4])
{
    uint64_t k0 = key[0], k1 = key[1];
    for (int round = 0; round < 10; round++) {
        __uint128_t a = (__uint128_t)0xD2E7470EE14C6C93u * x[0];
        __uint128_t b = (__uint128_t)0xCA5A826395121157u * x[2];
        x[0] = (uint64_t)(b >> 64) ^ x[1] ^ k0;
        x[1] = (uint64_t)b;
        x[2] = (uint64_t)(a >> 64) ^ x[3] ^ k1;
        x[3] = (uint64_t)a;
        k0 += 0x9E3779B97F4A7C15u;
        k1 += 0xBB67AE8584CAA73Bu;
    }
}

static inline void ff_seed(ff_stream *stream, const uint64_t key[2], uint64_t family,
                           uint64_t block)
{
    for (uint64_t lane = 0; lane <= FF_LANES; lane++) {
        uint64_t state[4] = {lane + 1, block, family, 0};
        ff_philox(key, state);
        for (int word = 0; word < 4; word++)
            *(lane < FF_LANES ? &stream->lanes[word][lane] : &stream->spare[word]) = state[word];
    }
}
