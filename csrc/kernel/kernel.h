/* What every file of the kernel needs. The files form layers, and each uses only those above it in this list:
 *
 *   pool, field                    memory, and GF(256)
 *   arithmetic, path_*, path       sums of rows: the interface, a file for each instruction set, the dispatcher
 *   vector                         coding vectors
 *   packet, program, echelon       their bytes, lists of sums, and elimination
 *   tables, patterns               two ways for sums over GF(2) to share their work
 *   encoder, store                 making packets, and holding them
 *   solve*, matrix, mixes          final decoding, the rows that a relay mixes, and the symbols of its mixes
 *   decoder, whole, recoder, init  the rest of api.h
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "api.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "vectors are read both as bytes and as words");

#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define SWAP(a, b) do { __typeof__(a) first_ = (a); (a) = (b); (b) = first_; } while (0)

enum { MAX_G = 4096, CACHE_LINE = 64 };

/* Like pncd_alloc, whose blocks are aligned to a cache line, and zeroed. */
void *pncd_zalloc(size_t size);
/* A block of `size` bytes that starts with the first `used` of `block`. On NULL, `block` is as it was. */
void *pncd_grow(void *block, size_t used, size_t size);

/* 2^64 divided by the golden ratio: its multiples cover a circle more evenly than those of any other step. */
#define GOLDEN_STEP UINT64_C(0x9E3779B97F4A7C15)

/* SplitMix64. Scalars need a generator that is not linear over GF(2), or the vectors would lack rank. */
INLINE uint64_t random_next(uint64_t *state)
{
    uint64_t z = *state += GOLDEN_STEP;
    z = (z ^ z >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    z = (z ^ z >> 27) * UINT64_C(0x94D049BB133111EB);
    return z ^ z >> 31;
}

/* floor(n * fraction / 2^64), near enough. */
INLINE uint32_t scale_fraction(uint64_t fraction, uint32_t n)
{
    return (uint32_t)((fraction >> 32) * n >> 32);
}

/* `column` modulo g, for a column below 2g. */
INLINE uint32_t wrap(uint32_t column, uint32_t g)
{
    return column >= g ? column - g : column;
}
