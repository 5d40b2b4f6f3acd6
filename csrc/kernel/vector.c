#include "vector.h"

typedef int16_t eight_indices __attribute__((vector_size(16)));

/* For each byte, the positions of its set bits and their number. */
static eight_indices positions[256];
static uint8_t population[256];

void vector_init(void)
{
    for (unsigned byte = 0; byte < 256; byte++)
        for (int16_t bit = 0; bit < 8; bit++)
            if (byte >> bit & 1)
                positions[byte][population[byte]++] = bit;
}

size_t vector_list(const void *vector, size_t span, uint32_t bits, uint32_t first, uint32_t modulus,
                   uint16_t *indices, uint8_t *scalars)
{
    const uint8_t *bytes = vector;
    size_t count = 0;
    if (bits == 8) {
        for (uint32_t i = 0; i < span; i++) {
            indices[count] = (uint16_t)wrap(first + i, modulus);
            scalars[count] = bytes[i];
            count += bytes[i] != 0;
        }
        return count;
    }
    const eight_indices zero = {0}, limit = zero + (int16_t)modulus;
    eight_indices base = zero + (int16_t)first;
    for (size_t i = 0; i < (span + 7) / 8; i++, base += 8) {
        uint8_t byte = bytes[i];
        eight_indices found = positions[byte] + base;
        found -= limit & (found >= limit);
        memcpy(indices + count, &found, sizeof found);
        count += population[byte];
    }
    return count;
}

void row_add_to(uint64_t *vector, uint32_t origin, const struct row *row, uint8_t scalar, const pncd_code *code)
{
    const uint32_t bits = code->scalar_bits, at = wrap(row->pivot + code->g - origin, code->g);
    const uint32_t before_wrap = MIN(row->span, code->g - at);
    const uint64_t *scalars = row->scalars;
    uint64_t scaled[MAX_WORDS];
    if (scalar != 1) {
        multiply(scaled, scalars, scalar, words_for(row->span, bits) * 8);
        scalars = scaled;
    }
    if (before_wrap == row->span) {
        const size_t shift = at * bits % 64;
        uint64_t *to = vector + at * bits / 64, carry = 0;
        for (size_t i = 0; i < words_for(row->span, bits); i++) {
            *to++ ^= scalars[i] << shift | carry;
            carry = scalars[i] >> 1 >> (63 - shift);
        }
        *(carry ? to : vector) ^= carry; /* the word after the last may not exist */
        return;
    }
    add_bits(vector, at * bits, scalars, 0, before_wrap * bits);
    add_bits(vector, 0, scalars, before_wrap * bits, (row->span - before_wrap) * bits);
}

void row_trim(struct row *row, const pncd_code *code)
{
    const uint32_t bits = code->scalar_bits, log_bits = bits == 1 ? 0 : 3;
    uint64_t *v = row->scalars;
    size_t low = 0, high = words_for(row->span, bits);
    while (high && !v[high - 1])
        high--;
    if (!high) {
        row->span = 0;
        return;
    }
    while (!v[low])
        low++;
    const uint32_t shift = lowest_scalar(v[low], bits) * bits, skipped = (uint32_t)(low * 64 + shift) >> log_bits;
    const uint32_t last = (uint32_t)(high * 64 - 1 - (size_t)__builtin_clzll(v[high - 1])) >> log_bits;
    row->pivot = wrap(row->pivot + skipped, code->g);
    row->span = last + 1 - skipped;
    if (!skipped)
        return;
    for (size_t i = low; i + 1 < high; i++)
        v[i - low] = v[i] >> shift | v[i + 1] << 1 << (63 - shift);
    v[high - 1 - low] = v[high - 1] >> shift;
}

uint8_t row_reduce(struct row *row, const struct row *by, const pncd_code *code)
{
    const uint32_t bits = code->scalar_bits;
    const size_t words = words_for(by->span, bits);
    uint8_t multiple = 1;
    if (bits == 1) {
        for (size_t i = 0; i < words; i++)
            row->scalars[i] ^= by->scalars[i];
    } else {
        multiple = gf_divide((uint8_t)row->scalars[0], (uint8_t)by->scalars[0]);
        const uint8_t *rows[] = {(uint8_t *)row->scalars, (uint8_t *)by->scalars}, scalars[] = {1, multiple};
        arithmetic_for(bits)->sum((uint8_t *)row->scalars, rows, scalars, 2, words * 8);
    }
    row_trim(row, code);
    return multiple;
}

bool arena_grow(struct arena *arena, size_t words)
{
    size_t capacity = MIN(MAX(2 * arena->capacity, arena->used + words), arena->limit);
    uint64_t *grown = pncd_grow(arena->words, arena->used * 8, capacity * 8);
    if (!grown)
        return false;
    arena->words = grown;
    arena->capacity = capacity;
    return true;
}
