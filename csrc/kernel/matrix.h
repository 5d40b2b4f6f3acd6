/* The paper's decoding matrix, which relays recode from: one row for each pivot, reduced round the circle.
 *
 * It is brought up to date when a recoded packet is asked for. Of two rows with one pivot it keeps the narrower.
 * Each substitution then shortens a row, so reduction always ends.
 *
 * A row is a vector and a body, and both take part in every sum. The body is the row's makeup: a scalar for each
 * arrival, which says how much of it the row holds. So no symbol is touched until a packet is made. Only where a
 * makeup would be nearly as long as a symbol is the body the symbol itself.
 */
#pragma once

#include "store.h"

enum {
    NO_ROW = INT16_MAX, /* as a span, so that any row is narrower */
    PIVOT_SLACK = 8,    /* entries past the last pivot, so that a register can be loaded from any */
};

struct matrix_row {
    uint32_t at;            /* of its vector in the arena */
    uint16_t body;          /* the number of the arrival that it began as */
    uint16_t substitutions; /* since it was last handed out */
};

struct matrix {
    struct store *store;
    uint32_t count;
    /* These three are by pivot. */
    struct matrix_row *rows;
    int16_t *spans;
    uint16_t *repairs; /* the hybrid packets that could have taken the row in */
    uint64_t *present; /* a bit for each pivot that has a row, twice round the circle */
    uint8_t *bodies;
    size_t body_size;
    struct arena vectors;
};

/* A sum of rows. */
struct mix {
    struct row vector;
    uint8_t *body;
    uint8_t *symbol; /* where mixes_write_symbols puts it */
};

INLINE bool has_makeups(const pncd_code *code)
{
    return 2 * whole_lines(words_for(code->g, code->scalar_bits)) * 8 <= code->symbol_size;
}

/* Takes in the first `count` arrivals, unless it has them. */
bool matrix_catch_up(struct matrix *matrix, uint32_t count);
void matrix_free(struct matrix *matrix);
size_t matrix_footprint(const pncd_code *code);

/* Sums the rows times `multiples`, which has a scalar for each of a run of pivots, and scales the sum so that it starts
 * with 1. It leaves out the rows that end more than `room` columns after the first pivot, whose own row must not. The
 * mix's vector comes as zeros for `room` columns or all g, with a word to spare. */
void matrix_mix(const struct matrix *matrix, const struct row *multiples, uint32_t room, struct mix *mix);
