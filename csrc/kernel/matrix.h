/* The paper's decoding matrix, which relays recode from: one row for each pivot, reduced round the circle.
 *
 * It is a second copy of the packets, brought up to date when a recoded packet is asked for. Of two rows
 * with one pivot it keeps the narrower. Each substitution then shortens a row, so reduction always ends.
 */
#ifndef PNCD_MATRIX_H
#define PNCD_MATRIX_H

#include "decoder.h"

enum { NO_ROW = UINT16_MAX }; /* as a span, so that any row is narrower */

struct matrix_row {
    uint16_t span;
    uint16_t arrival;       /* that it began as. Its vector and symbol stay in the places that those got. */
    uint16_t substitutions; /* since it was last handed out */
    uint16_t repairs;       /* the hybrid packets that could have taken it in */
};

struct matrix {
    uint32_t count;
    struct matrix_row *rows; /* by pivot */
    uint8_t *symbols;
    struct arena vectors;
};

bool matrix_catch_up(pncd_decoder *decoder);

INLINE struct row matrix_vector(const pncd_decoder *decoder, const struct matrix_row *row, uint32_t pivot)
{
    return (struct row){decoder->matrix->vectors.words + decoder->arrivals[row->arrival].at, pivot, row->span};
}

INLINE uint8_t *matrix_symbol(const pncd_decoder *decoder, const struct matrix_row *row)
{
    return decoder->matrix->symbols + (size_t)row->arrival * decoder->code.symbol_size;
}

#endif
