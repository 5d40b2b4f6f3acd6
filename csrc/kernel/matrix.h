/* The paper's decoding matrix, which relays recode from: one row for each pivot, reduced round the circle.
 *
 * It is a second copy of the packets, brought up to date when a recoded packet is asked for. Of two rows
 * with one pivot it keeps the narrower. Each substitution then shortens a row, so reduction always ends.
 */
#pragma once

#include "store.h"

enum { NO_ROW = UINT16_MAX }; /* as a span, so that any row is narrower */

struct matrix_row {
    uint16_t span;
    uint16_t arrival;       /* that it began as. Its vector and symbol stay in the places that those got. */
    uint16_t substitutions; /* since it was last handed out */
    uint16_t repairs;       /* the hybrid packets that could have taken it in */
};

struct matrix {
    struct store *store;
    uint32_t count;
    struct matrix_row *rows; /* by pivot */
    uint8_t *symbols;
    struct arena vectors;
};

bool matrix_catch_up(struct matrix *matrix);
void matrix_free(struct matrix *matrix);
size_t matrix_footprint(const pncd_code *code);

INLINE struct row matrix_vector(const struct matrix *matrix, const struct matrix_row *row, uint32_t pivot)
{
    return (struct row){matrix->vectors.words + matrix->store->arrivals[row->arrival].at, pivot, row->span};
}

INLINE uint8_t *matrix_symbol(const struct matrix *matrix, const struct matrix_row *row)
{
    return matrix->symbols + (size_t)row->arrival * matrix->store->code.symbol_size;
}
