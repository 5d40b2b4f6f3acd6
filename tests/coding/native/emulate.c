/* The instructions of emulate.h, apart so that they are optimised and not sanitized. */
#include <simde/x86/avx512/shuffle.h>
#include <simde/x86/avx512/srli.h>
#include <simde/x86/gfni.h>
#include <string.h>

void emulate_affine(void *x, const void *matrices, size_t size)
{
    for (size_t at = 0; at < size; at += 16) {
        simde__m128i bytes, matrix;
        memcpy(&bytes, (char *)x + at, 16);
        memcpy(&matrix, (const char *)matrices + at, 16);
        bytes = simde_mm_gf2p8affine_epi64_epi8(bytes, matrix, 0);
        memcpy((char *)x + at, &bytes, 16);
    }
}

void emulate_shuffle(void *x, const void *indices)
{
    simde__m512i bytes, by;
    memcpy(&bytes, x, sizeof bytes);
    memcpy(&by, indices, sizeof by);
    bytes = simde_mm512_shuffle_epi8(bytes, by);
    memcpy(x, &bytes, sizeof bytes);
}

void emulate_shift(void *x)
{
    simde__m512i words;
    memcpy(&words, x, sizeof words);
    words = simde_mm512_srli_epi16(words, 4);
    memcpy(x, &words, sizeof words);
}

void emulate_broadcast(void *x, const void *part, size_t size)
{
    for (size_t at = 0; at < sizeof(simde__m512i); at += size)
        memcpy((char *)x + at, part, size);
}
