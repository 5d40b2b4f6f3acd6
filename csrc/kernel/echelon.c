#include "echelon.h"

typedef uint64_t pair __attribute__((vector_size(16), aligned(8), may_alias));

INLINE size_t near_words(uint32_t bits, size_t border_words)
{
    return bits == 1 ? NEAR_WORDS + border_words : 0;
}

/* What a row may take in the arena beyond its own words. */
INLINE size_t padding(uint32_t bits, size_t border_words)
{
    return bits == 1 ? 0 : LINE_WORDS - 1 + border_words;
}

static bool init(struct echelon *echelon, size_t columns, uint32_t bits, size_t border_words, size_t usual, size_t most)
{
    const size_t words = words_for(columns, bits), work_words = words + 2 * LINE_WORDS;
    *echelon = (struct echelon){
        .bits = bits,
        .near = pncd_alloc(columns * near_words(bits, border_words) * 8),
        .heads = pncd_zalloc((columns + work_words + border_words) * 8),
        .rows = pncd_alloc(columns * sizeof *echelon->rows),
        .words = words,
        .border_start = words - MIN(border_words, words),
        .border_words = border_words,
        .arena = {.limit = most},
    };
    if (!echelon->near || !echelon->heads || !echelon->rows || !arena_reserve(&echelon->arena, MIN(usual, most))) {
        echelon_free(echelon);
        return false;
    }
    echelon->work = echelon->heads + columns;
    echelon->border = echelon->work + work_words;
    return true;
}

bool echelon_init(struct echelon *echelon, size_t columns, uint32_t bits, size_t rows, size_t row_words)
{
    const size_t words = row_words + rows * padding(bits, 0);
    return init(echelon, columns, bits, 0, words, words);
}

static size_t border_words(const pncd_code *code)
{
    enum { MOST = 4 * LINE_WORDS }; /* wider codes gain little, and every row may carry a border */
    return code->scalar_bits == 1 ? BORDER_WORDS : MIN(whole_lines(words_for(code->width, 8) + 1), MOST);
}

/* A triangle of rows, and the room for one more that echelon_add asks for before it starts. */
static size_t most_words(const pncd_code *code)
{
    const uint32_t bits = code->scalar_bits;
    const size_t words = words_for(code->g, bits), side = words - MIN(words, bits == 1 ? 1 + NEAR_WORDS : 0);
    return side * (side + 1) / 2 * (64 / bits) + words + (code->g + 1) * padding(bits, border_words(code));
}

bool echelon_init_bordered(struct echelon *echelon, const pncd_code *code)
{
    const uint32_t bits = code->scalar_bits;
    const size_t row = bits == 1 ? 0 : words_for(code->width, bits) + 1 + padding(bits, border_words(code));
    return init(echelon, code->g, bits, border_words(code), code->g * row, most_words(code));
}

void echelon_free(struct echelon *echelon)
{
    pncd_free(echelon->near);
    pncd_free(echelon->heads);
    pncd_free(echelon->rows);
    pncd_free(echelon->arena.words);
    *echelon = (struct echelon){0};
}

size_t echelon_footprint(const pncd_code *code)
{
    const size_t work = words_for(code->g, code->scalar_bits) + 2 * LINE_WORDS + border_words(code);
    const size_t row = sizeof(struct echelon_row) + (1 + near_words(code->scalar_bits, BORDER_WORDS)) * 8;
    return code->g * row + (work + most_words(code)) * 8;
}

INLINE void move_words(uint64_t *to, uint64_t *from, size_t words)
{
    for (size_t i = 0; i < words; i++) {
        to[i] = from[i];
        from[i] = 0;
    }
}

INLINE void fold_border(struct echelon *echelon)
{
    for (size_t k = echelon->border_start; k < echelon->words; k++) {
        echelon->work[k] ^= echelon->border[k - echelon->border_start];
        echelon->border[k - echelon->border_start] = 0;
    }
}

/* Adds the words of a row that are past the near ones. Returns where they end. */
INLINE size_t add_far(struct echelon *echelon, size_t pivot)
{
    const struct echelon_row by = echelon->rows[pivot];
    const size_t start = pivot / 64 + 1 + NEAR_WORDS;
    const uint64_t *from = echelon->arena.words + by.at;
    uint64_t *to = echelon->work + start;
    for (size_t k = 0; k + 1 < by.words; k += 2)
        *(pair *)(to + k) ^= *(const pair *)(from + k);
    if (by.words % 2)
        to[by.words - 1] ^= from[by.words - 1];
    return start + by.words;
}

INLINE void keep_far(struct echelon *echelon, size_t pivot, size_t end)
{
    const size_t start = pivot / 64 + 1 + NEAR_WORDS;
    while (end > start && !echelon->work[end - 1])
        end--;
    echelon->rows[pivot] = (struct echelon_row){(uint32_t)echelon->arena.used, 0, false, 1};
    if (end > start) {
        move_words(echelon->arena.words + echelon->arena.used, echelon->work + start, end - start);
        echelon->rows[pivot].words = (uint16_t)(end - start);
        echelon->arena.used += end - start;
    }
}

/* The next pivot depends only on the word in hand, so that is all that one step waits for. */
INLINE uint32_t insert_gf2(struct echelon *echelon, size_t i, size_t end, const bool bordered, const bool any_far,
                           struct trace *trace)
{
    const size_t pairs = (NEAR_WORDS + (bordered ? BORDER_WORDS : 0)) / 2;
    uint64_t *const work = echelon->work;
    pair *const border = (pair *)echelon->border;
    uint16_t *taken = bordered ? NULL : trace->pivots;
    for (; i < echelon->words; i++) {
        if (bordered && i == echelon->border_start)
            fold_border(echelon);
        uint64_t word = work[i];
        if (!word)
            continue;
        work[i] = 0;
        uint64_t *heads = echelon->heads + 64 * i;
        __asm__("" : "+r"(heads)); /* or the offset is added again at every step, on the path that it waits for */
        pair *const near = (pair *)echelon->near + 64 * i * pairs;
        pair near0 = {work[i + 1], work[i + 2]}, near1 = {work[i + 3], work[i + 4]};
        pair border0 = bordered ? border[0] : near0, border1 = bordered ? border[1] : near1;
        size_t bit;
        while (word && heads[bit = (unsigned)__builtin_ctzll(word)]) {
            word ^= heads[bit];
            const pair *by = __builtin_assume_aligned(near + bit * pairs, sizeof(pair));
            near0 ^= by[0];
            near1 ^= by[1];
            if (bordered) {
                border0 ^= by[2];
                border1 ^= by[3];
            } else {
                *taken++ = (uint16_t)(64 * i + bit);
            }
            if (any_far) {
                const size_t far_end = add_far(echelon, 64 * i + bit);
                end = MAX(end, far_end);
            }
        }

        pair *const to = word ? near + bit * pairs : (pair *)(work + i + 1);
        to[0] = near0;
        to[1] = near1;
        if (!word) {
            if (bordered) {
                border[0] = border0;
                border[1] = border1;
            }
            continue;
        }
        heads[bit] = word;
        memset(work + i + 1, 0, NEAR_WORDS * 8);
        if (bordered) {
            to[2] = border0;
            to[3] = border1;
            border[0] = border[1] = (pair){0, 0};
        } else {
            trace->pivots = taken;
        }
        keep_far(echelon, 64 * i + bit, end);
        return (uint32_t)(64 * i + bit);
    }
    return NO_PIVOT;
}

static void keep_gf256(struct echelon *echelon, uint32_t pivot, size_t end)
{
    uint64_t *const kept = echelon->arena.words + echelon->arena.used, any = 0;
    while (!echelon->work[end - 1])
        end--;
    for (size_t k = 0; k < echelon->border_words; k++)
        any |= echelon->border[k];
    const size_t words = whole_lines(end - pivot / 8), border_words = any ? echelon->border_words : 0;
    const uint8_t inverse = gf_inverse[scalar_at(echelon->work, pivot, 8)];
    move_words(kept, echelon->work + pivot / 8, words);
    move_words(kept + words, echelon->border, border_words);
    multiply(kept, kept, inverse, (words + border_words) * 8);
    echelon->heads[pivot] = kept[0];
    echelon->rows[pivot] = (struct echelon_row){(uint32_t)echelon->arena.used, (uint16_t)words, any != 0, inverse};
    echelon->arena.used += words + border_words;
}

static uint32_t insert_gf256(struct echelon *echelon, size_t i, size_t end, struct trace *trace)
{
    add_function *const add = arithmetic_for(8)->add;
    for (; i < echelon->words; i++) {
        if (i == echelon->border_start) {
            fold_border(echelon);
            end = MAX(end, echelon->words);
        }
        uint64_t *const work = echelon->work + i;
        for (uint32_t pivot = 8 * (uint32_t)i; *work; pivot++) {
            const uint8_t scalar = scalar_at(echelon->work, pivot, 8);
            if (!scalar)
                continue;
            if (!echelon->heads[pivot]) {
                keep_gf256(echelon, pivot, end);
                return pivot;
            }
            const struct echelon_row by = echelon->rows[pivot];
            add(work, echelon->arena.words + by.at, scalar, by.words * 8u);
            if (by.bordered)
                add(echelon->border, echelon->arena.words + by.at + by.words, scalar, echelon->border_words * 8);
            end = MAX(end, i + by.words);
            if (trace) {
                *trace->pivots++ = (uint16_t)pivot;
                *trace->scalars++ = gf_product[scalar][by.inverse];
            }
        }
    }
    return NO_PIVOT;
}

uint32_t echelon_insert(struct echelon *echelon, size_t first, size_t end, struct trace *trace)
{
    if (echelon->bits == 8)
        return insert_gf256(echelon, first, end, trace);
    return echelon->arena.used ? insert_gf2(echelon, first, end, false, true, trace)
                               : insert_gf2(echelon, first, end, false, false, trace);
}

enum pncd_verdict echelon_add(struct echelon *echelon, const pncd_code *code, const struct row *row,
                              const uint64_t *known)
{
    const uint32_t bits = code->scalar_bits;
    const size_t words = echelon->words, start = echelon->border_start;
    if (!arena_reserve(&echelon->arena, words + padding(bits, echelon->border_words)))
        return PNCD_NO_MEMORY;

    uint64_t *const work = echelon->work;
    size_t first = row->pivot * bits / 64, end = words_for(row->pivot + row->span, bits);
    const bool wraps = row->pivot + row->span > code->g;
    if (wraps) {
        row_add_to(work, 0, row, 1, code);
        first = 0;
        end = words;
    } else {
        row_place(work, row->pivot, row, bits);
    }
    for (size_t k = first; known && k < end; k++)
        work[k] &= ~known[k];
    if (wraps)
        move_words(echelon->border, work + start, words - start);

    const uint32_t pivot = bits == 8             ? insert_gf256(echelon, first, end, NULL)
                           : echelon->arena.used ? insert_gf2(echelon, first, end, true, true, NULL)
                                                 : insert_gf2(echelon, first, end, true, false, NULL);
    return pivot == NO_PIVOT ? PNCD_DEPENDENT : PNCD_INNOVATIVE;
}
