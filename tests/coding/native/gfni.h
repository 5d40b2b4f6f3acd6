/* Puts SIMDe's emulation in the place of the one GFNI instruction, to test those paths on any processor.
 * Use with -include. */
#define PNCD_EMULATE_GFNI

#include <immintrin.h>
#include <simde/x86/gfni.h>
#include <string.h>

static __attribute__((noinline, no_sanitize("address", "undefined"))) void emulate_affine(void *x, const void *matrices,
                                                                                          size_t size)
{
    for (size_t at = 0; at < size; at += 16) {
        simde__m128i bytes, matrix;
        memcpy(&bytes, (char *)x + at, 16);
        memcpy(&matrix, (const char *)matrices + at, 16);
        bytes = simde_mm_gf2p8affine_epi64_epi8(bytes, matrix, 0);
        memcpy((char *)x + at, &bytes, 16);
    }
}

#define EMULATED_AFFINE(x, matrices, constant)                                                                         \
    ({                                                                                                                 \
        _Static_assert((constant) == 0, "only the linear map is emulated");                                            \
        lane x_ = (x), matrices_ = (matrices);                                                                         \
        emulate_affine(&x_, &matrices_, sizeof x_);                                                                    \
        x_;                                                                                                            \
    })

#undef _mm256_gf2p8affine_epi64_epi8
#undef _mm512_gf2p8affine_epi64_epi8
#define _mm256_gf2p8affine_epi64_epi8 EMULATED_AFFINE
#define _mm512_gf2p8affine_epi64_epi8 EMULATED_AFFINE
