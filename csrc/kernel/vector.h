/* Coding vectors, packed into 64-bit words from the low bit up, `bits` (1 or 8) to a scalar. */
#pragma once

#include "path.h"

enum { MAX_WORDS = MAX_G * 8 / 64, LINE_WORDS = CACHE_LINE / 8 };

/* A vector as it travels: scalar i belongs to column (pivot + i) mod g. The first and the last of its
 * `span` scalars are not zero, and the rest of its last word is. A span of 0 is the zero vector. */
struct row {
    uint64_t *scalars;
    uint32_t pivot, span;
};

INLINE size_t words_for(size_t scalars, uint32_t bits)
{
    return (scalars * bits + 63) / 64;
}

/* A cache line is a multiple of every path's lane. */
INLINE size_t whole_lines(size_t words)
{
    return (words + LINE_WORDS - 1) / LINE_WORDS * LINE_WORDS;
}

INLINE uint8_t scalar_at(const uint64_t *vector, size_t index, uint32_t bits)
{
    return bits == 1 ? vector[index / 64] >> index % 64 & 1 : ((const uint8_t *)vector)[index];
}

INLINE void add_scalar(uint64_t *vector, size_t index, uint8_t scalar, uint32_t bits)
{
    vector[index * bits / 64] ^= (uint64_t)scalar << index * bits % 64;
}

/* The index of the lowest scalar that is set in a word that is not zero. */
INLINE uint32_t lowest_scalar(uint64_t word, uint32_t bits)
{
    return (uint32_t)__builtin_ctzll(word) >> (bits == 1 ? 0 : 3);
}

/* `length` bits, 1 to 64, from bit `at` on. Reads no word that holds none of them. */
INLINE uint64_t get_bits(const uint64_t *vector, size_t at, size_t length)
{
    uint64_t value = vector[at / 64] >> at % 64;
    if (at % 64 + length > 64)
        value |= vector[at / 64 + 1] << (64 - at % 64);
    return value & UINT64_MAX >> (64 - length);
}

/* Adds `length` bits of `from`, starting at `from_at`, to those of `to` at `to_at`. */
INLINE void add_bits(uint64_t *to, size_t to_at, const uint64_t *from, size_t from_at, size_t length)
{
    for (size_t part; length; to_at += part, from_at += part, length -= part) {
        part = MIN(length, 64 - to_at % 64);
        to[to_at / 64] ^= get_bits(from, from_at, part) << to_at % 64;
    }
}

/* Writes `row` from scalar `at` on into a vector that is zero there, and has a word to spare after it. */
INLINE void row_place(uint64_t *vector, size_t at, const struct row *row, uint32_t bits)
{
    const size_t shift = at * bits % 64;
    uint64_t *to = vector + at * bits / 64, carry = 0;
    for (size_t i = 0; i < words_for(row->span, bits); i++) {
        *to++ = row->scalars[i] << shift | carry;
        carry = row->scalars[i] >> 1 >> (63 - shift);
    }
    *to = carry;
}

/* The set bits of a word. The compiler's own count would be a call, since not every processor has the instruction. */
INLINE uint32_t count_bits(uint64_t word)
{
    word -= word >> 1 & UINT64_MAX / 3;
    word = (word & UINT64_MAX / 5) + (word >> 2 & UINT64_MAX / 5);
    return (uint32_t)(((word + (word >> 4)) & UINT64_MAX / 17) * (UINT64_MAX / 255) >> 56);
}

/* The scalars of a row that are not zero. */
INLINE uint32_t row_weight(const struct row *row, uint32_t bits)
{
    const uint64_t low = UINT64_MAX / 255 * 0x7F; /* of each byte */
    uint32_t weight = 0;
    for (size_t i = 0; i < words_for(row->span, bits); i++) {
        const uint64_t word = row->scalars[i];
        weight += count_bits(bits == 1 ? word : (((word & low) + low) | word) & ~low);
    }
    return weight;
}

void vector_init(void);

/* Adds `row`, times `scalar`, to a vector of all g columns that begins at column `origin`. */
void row_add_to(uint64_t *vector, uint32_t origin, const struct row *row, uint8_t scalar, const pncd_code *code);
/* Drops the zero scalars at both ends. */
void row_trim(struct row *row, const pncd_code *code);
/* Cancels the pivot of `row` with `by`, which has the same pivot and is no wider. Returns the multiple it took. */
uint8_t row_reduce(struct row *row, const struct row *by, const pncd_code *code);

/* The same over GF(2), for a row of one word that does not vanish. */
INLINE uint8_t row_reduce_word(struct row *row, const struct row *by, const pncd_code *code)
{
    const uint64_t sum = *row->scalars ^ *by->scalars;
    const uint32_t skipped = lowest_scalar(sum, 1);
    *row->scalars = sum >> skipped;
    row->pivot = wrap(row->pivot + skipped, code->g);
    row->span = 64 - (uint32_t)__builtin_clzll(sum) - skipped;
    return 1;
}

/* Fills a row's span with random scalars, of which the first is 1. */
INLINE void row_draw(const struct row *row, uint32_t bits, uint64_t *random)
{
    const size_t words = words_for(row->span, bits);
    for (size_t i = 0; i < words; i++)
        row->scalars[i] = random_next(random);
    row->scalars[words - 1] &= UINT64_MAX >> (words * 64 - row->span * bits);
    row->scalars[0] = row->scalars[0] >> bits << bits | 1;
}

enum {
    LIST_SLACK = 8, /* entries that vector_list may scribble on, past those it returns */
    NO_WRAP = INT16_MAX,
};

/* Lists the scalars that are not zero among the first `span`, with (first + index) mod `modulus` for each.
 * `first + span` is at most twice the modulus. Over GF(2) `scalars` is not written, and the last byte must
 * have no bit set past the span. */
size_t vector_list(const void *vector, size_t span, uint32_t bits, uint32_t first, uint32_t modulus,
                   uint16_t *indices, uint8_t *scalars);

/* Room for vectors that only grows, so they are known by their offsets. */
struct arena {
    uint64_t *words;
    size_t used, capacity, limit;
};

bool arena_grow(struct arena *arena, size_t words);

/* Makes room for `words` more, which must not take the arena past its limit. */
INLINE bool arena_reserve(struct arena *arena, size_t words)
{
    return arena->used + words <= arena->capacity || arena_grow(arena, words);
}
