#include "echelon.h"

/* A triangle of rows, and the room for one more that echelon_add asks for before it starts. */
static size_t most_words(const pncd_code *code)
{
    const size_t words = words_for(code->g, code->scalar_bits);
    return code->g * (words + 2) / 2 + words;
}

bool echelon_init(struct echelon *echelon, const pncd_code *code)
{
    const size_t usual = code->g * 2 * (words_for(code->width, code->scalar_bits) + 1);
    echelon->rows = pncd_zalloc(code->g * sizeof *echelon->rows);
    echelon->work = pncd_zalloc(words_for(code->g, code->scalar_bits) * 8);
    echelon->arena = (struct arena){.limit = most_words(code)};
    return echelon->rows && echelon->work && arena_reserve(&echelon->arena, MIN(usual, echelon->arena.limit));
}

void echelon_free(struct echelon *echelon)
{
    pncd_free(echelon->rows);
    pncd_free(echelon->work);
    pncd_free(echelon->arena.words);
    *echelon = (struct echelon){0};
}

size_t echelon_footprint(const pncd_code *code)
{
    return code->g * sizeof(struct echelon_row) + (words_for(code->g, code->scalar_bits) + most_words(code)) * 8;
}

/* Moves the work vector into the arena as the row of `pivot`. */
INLINE void keep(struct echelon *echelon, uint32_t pivot, size_t end, size_t border, size_t words, const uint32_t bits)
{
    const size_t first = pivot * bits / 64;
    uint64_t *work = echelon->work, *const kept = echelon->arena.words + echelon->arena.used, *to = kept;
    const uint8_t lead = scalar_at(work, pivot, bits);
    while (!work[end - 1])
        end--;
    for (size_t i = first; i < end; work[i++] = 0)
        *to++ = work[i];
    for (size_t i = border; i < words; work[i++] = 0)
        *to++ = work[i];
    if (lead != 1)
        multiply(kept, kept, gf_inverse[lead], (size_t)(to - kept) * 8);
    echelon->rows[pivot] = (struct echelon_row){(uint32_t)echelon->arena.used, (uint16_t)end, (uint16_t)border};
    echelon->arena.used += (size_t)(to - kept);
}

INLINE enum pncd_verdict add(struct echelon *echelon, const pncd_code *code, const struct row *row,
                             const uint64_t *known, const uint32_t bits)
{
    const size_t words = words_for(code->g, bits);
    if (!arena_reserve(&echelon->arena, words))
        return PNCD_NO_MEMORY;
    uint64_t *const work = echelon->work;
    row_add_to(work, 0, row, 1, code);

    /* The work vector is zero outside the words i..end and border..words. */
    size_t i = row->pivot * bits / 64, end = words_for(row->pivot + row->span, bits), border = words;
    if (row->pivot + row->span > code->g) {
        border = i;
        i = 0;
        end = words_for(row->pivot + row->span - code->g, bits);
    }
    for (size_t k = i; k < end; k++)
        work[k] &= ~known[k];
    for (size_t k = border; k < words; k++)
        work[k] &= ~known[k];

    for (;; i++) {
        if (i >= end) {
            i = MAX(i, border);
            end = border = words;
            if (i == words)
                return PNCD_DEPENDENT;
        }
        while (work[i]) {
            const uint32_t pivot = (uint32_t)i * (64 / bits) + lowest_scalar(work[i], bits);
            const struct echelon_row by = echelon->rows[pivot];
            if (!by.end) {
                if (end >= border)
                    end = border = words;
                keep(echelon, pivot, end, border, words, bits);
                return PNCD_INNOVATIVE;
            }
            const uint64_t *from = echelon->arena.words + by.at;
            const uint8_t scalar = bits == 1 ? 1 : scalar_at(work, pivot, bits);
            add_words(work + i, from, scalar, by.end - i, bits);
            if (by.border < words)
                add_words(work + by.border, from + by.end - i, scalar, words - by.border, bits);
            end = MAX(end, by.end);
            border = MIN(border, by.border);
        }
    }
}

enum pncd_verdict echelon_add(struct echelon *echelon, const pncd_code *code, const struct row *row,
                              const uint64_t *known)
{
    return code->scalar_bits == 1 ? add(echelon, code, row, known, 1) : add(echelon, code, row, known, 8);
}
