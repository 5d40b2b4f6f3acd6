#include "path.h"

#include <stdatomic.h>
#include <sys/auxv.h>

extern const struct arithmetic portable_gf2, portable_gf256, neon_gf2, neon_gf256, avx2_gf2, avx2_gf256,
    avx2_gfni_gf256, avx512_gf2, avx512_gf256, avx512_gfni_gf256;

enum { AVX2 = 1, AVX512 = 2, GFNI = 4, NEON = 8 };

static const struct path {
    const char *name;
    unsigned needs;
    const struct arithmetic *gf2, *gf256;
} paths[] = {
#if defined(__x86_64__)
    {"avx512-gfni", AVX512 | GFNI, &avx512_gf2, &avx512_gfni_gf256},
    /* The processors with AVX-512 and without GFNI lower their clock by a quarter for 512-bit registers, and for a
     * while after. Sums over GF(2) wait for loads and gain less than that. */
    {"avx512", AVX2 | AVX512, &avx2_gf2, &avx512_gf256},
    {"avx2-gfni", AVX2 | GFNI, &avx2_gf2, &avx2_gfni_gf256},
    {"avx2", AVX2, &avx2_gf2, &avx2_gf256},
#elif defined(WITH_NEON)
    {"neon", NEON, &neon_gf2, &neon_gf256},
#endif
    {"portable", 0, &portable_gf2, &portable_gf256},
};

enum { PATHS = sizeof paths / sizeof *paths };

static const struct path *_Atomic current;

static unsigned features(void)
{
    unsigned found = 0;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2"))
        found |= AVX2;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw"))
        found |= AVX512;
    if (__builtin_cpu_supports("gfni"))
        found |= GFNI;
#elif defined(__aarch64__)
    found |= NEON;
#elif defined(WITH_NEON)
    if (getauxval(AT_HWCAP) & HWCAP_ARM_NEON)
        found |= NEON;
#endif
#ifdef PNCD_EMULATE
    found |= AVX512 | GFNI;
#endif
    return found;
}

const char *pncd_path_name(size_t index)
{
    return index < PATHS ? paths[index].name : NULL;
}

bool pncd_path_supported(size_t index)
{
    return index < PATHS && !(paths[index].needs & ~features());
}

bool pncd_use_path(size_t index)
{
    if (!pncd_path_supported(index))
        return false;
    current = &paths[index];
    return true;
}

const char *pncd_path(void)
{
    return current ? current->name : NULL;
}

const struct arithmetic *arithmetic_for(uint32_t scalar_bits)
{
    return scalar_bits == 1 ? current->gf2 : current->gf256;
}
