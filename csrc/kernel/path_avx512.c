/* AVX-512. A product is two table shuffles, one for each nibble, or with GFNI one bit-matrix product. */
#include "arithmetic.h"

#ifdef __x86_64__
#include <immintrin.h>

#ifdef PNCD_EMULATE /* by the tests */
#define TARGET
#else
#define TARGET __attribute__((target("avx512f,avx512bw")))
#endif
typedef __m512i lane;

#define NAME avx512_gf2
#include "path_loops.h"

TARGET INLINE lane times(lane x, uint8_t scalar)
{
    const __m128i *tables = (const __m128i *)gf_nibbles[scalar];
    lane low = _mm512_broadcast_i32x4(tables[0]), high = _mm512_broadcast_i32x4(tables[1]);
    lane nibble = _mm512_set1_epi8(0x0F);
    return _mm512_shuffle_epi8(low, x & nibble) ^ _mm512_shuffle_epi8(high, _mm512_srli_epi16(x, 4) & nibble);
}

#define NAME avx512_gf256
#define TIMES times
#include "path_loops.h"

#ifndef PNCD_EMULATE
#undef TARGET
#define TARGET __attribute__((target("avx512f,avx512bw,gfni")))
#endif

#define NAME avx512_gfni_gf256
#define TIMES(x, scalar) _mm512_gf2p8affine_epi64_epi8(x, _mm512_set1_epi64((long long)gf_matrix[scalar]), 0)
#include "path_loops.h"
#endif
