/* Puts SIMDe's emulation in the place of GFNI and AVX-512, to test those paths on any processor with AVX2.
 * Use with -include, and link with emulate.c. */
#define PNCD_EMULATE

#include <immintrin.h>

/* Each replaces the vector `x` with the result. */
void emulate_affine(void *x, const void *matrices, size_t size);
void emulate_shuffle(void *x, const void *indices);
void emulate_shift(void *x);
void emulate_broadcast(void *x, const void *part, size_t size);

#define EMULATED(function, x, ...) ({ lane x_ = (x); function(&x_, __VA_ARGS__); x_; })
#define EMULATED_AFFINE(x, matrices, constant)                                                                         \
    ({                                                                                                                 \
        _Static_assert((constant) == 0, "only the linear map is emulated");                                            \
        EMULATED(emulate_affine, x, (lane[]){matrices}, sizeof(lane));                                                 \
    })
#define EMULATED_BROADCAST(type, part) ({ lane all_; emulate_broadcast(&all_, (type[]){part}, sizeof(type)); all_; })

#undef _mm256_gf2p8affine_epi64_epi8
#undef _mm512_gf2p8affine_epi64_epi8
#define _mm256_gf2p8affine_epi64_epi8 EMULATED_AFFINE
#define _mm512_gf2p8affine_epi64_epi8 EMULATED_AFFINE
#define _mm512_shuffle_epi8(x, indices) EMULATED(emulate_shuffle, x, (lane[]){indices})
#define _mm512_srli_epi16(x, bits)                                                                                     \
    ({                                                                                                                 \
        _Static_assert((bits) == 4, "only the shift by a nibble is emulated");                                         \
        lane shifted_ = (x);                                                                                           \
        emulate_shift(&shifted_);                                                                                      \
        shifted_;                                                                                                      \
    })
#define _mm512_broadcast_i32x4(part) EMULATED_BROADCAST(__m128i, part)
#define _mm512_set1_epi64(part) EMULATED_BROADCAST(long long, part)
#define _mm512_set1_epi8(part) EMULATED_BROADCAST(char, part)
