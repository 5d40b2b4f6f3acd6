/* A decoder keeps each innovative packet as it came. No symbol is touched until pncd_finish (solve.c), or
 * until a relay recodes (recoder.c). */
#ifndef PNCD_DECODER_H
#define PNCD_DECODER_H

#include "echelon.h"

struct arrival {
    uint32_t at; /* of its scalars, in the decoder's arena */
    uint16_t pivot, span;
    uint16_t place; /* of its symbol. An uncoded symbol is in its own place. */
};

struct pncd_decoder {
    pncd_code code;
    pncd_stats *stats;
    uint8_t *symbols;
    bool finished; /* `symbols` is the source's data, and the places mean nothing */
    uint32_t rank, passed;
    struct arrival *arrivals; /* oldest first */
    uint16_t *tenants;        /* for each place, 1 + the index of the arrival there, or 0 */
    uint32_t first_vacancy;   /* no place before it is free */
    uint64_t *known;          /* a vector with all bits set in the columns that came uncoded */
    struct arena vectors;
    struct echelon echelon;
    struct matrix *matrix;  /* made on first use */
    uint64_t random, phase; /* for recoding */
};

INLINE struct row arrival_row(const pncd_decoder *decoder, const struct arrival *arrival)
{
    return (struct row){decoder->vectors.words + arrival->at, arrival->pivot, arrival->span};
}

INLINE uint8_t *symbol_at(const pncd_decoder *decoder, uint32_t place)
{
    return decoder->symbols + (size_t)place * decoder->code.symbol_size;
}

/* Writes the symbol that an arrival came with, finished or not. */
void arrival_symbol(const pncd_decoder *decoder, const struct arrival *arrival, uint8_t *symbol);

bool solve(pncd_decoder *decoder);
void matrix_free(struct matrix *matrix);
size_t matrix_footprint(const pncd_code *code);

#endif
