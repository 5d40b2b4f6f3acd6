/* AVX2. A product is two table shuffles, one for each nibble, or with GFNI one bit-matrix product. */
#include "arithmetic.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx2")))
typedef __m256i lane;

#define NAME avx2_gf2
#define LANES 10
#include "path_loops.h"

TARGET INLINE lane times(lane x, uint8_t scalar)
{
    const __m128i *tables = (const __m128i *)gf_nibbles[scalar];
    lane low = _mm256_broadcastsi128_si256(tables[0]), high = _mm256_broadcastsi128_si256(tables[1]);
    lane nibble = _mm256_set1_epi8(0x0F);
    return _mm256_shuffle_epi8(low, x & nibble) ^ _mm256_shuffle_epi8(high, _mm256_srli_epi16(x, 4) & nibble);
}

#define NAME avx2_gf256
#define TIMES times
#include "path_loops.h"

#ifndef PNCD_EMULATE
#undef TARGET
#define TARGET __attribute__((target("avx2,gfni")))
#endif

#define NAME avx2_gfni_gf256
#define TIMES(x, scalar) _mm256_gf2p8affine_epi64_epi8(x, _mm256_set1_epi64x((long long)gf_matrix[scalar]), 0)
#include "path_loops.h"
#endif
