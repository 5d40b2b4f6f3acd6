/* A decoder keeps each innovative packet as it came. No symbol is touched until pncd_finish (solver.h), or
 * until a relay recodes (matrix.h). whole.c has the one exception. */
#ifndef PNCD_DECODER_H
#define PNCD_DECODER_H

#include "echelon.h"

/* Packets beyond g that whole.c looks at. A code of sufficient width hardly ever needs more. */
enum { MOST_EXTRA = 16 };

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
    uint32_t unsifted;        /* their number, if whole.c left dependent ones among them; or 0 */
    uint16_t *tenants;        /* for each place, 1 + the index of the arrival there, or 0 */
    uint32_t first_vacancy;   /* no place before it is free */
    uint64_t *known;          /* a vector with all bits set in the columns that came uncoded */
    struct arena vectors;
    struct echelon echelon; /* exists from the first coded packet to full rank */
    struct matrix *matrix;  /* made on first use */
    uint64_t random, phase; /* for recoding */
};

INLINE struct row arrival_row(const pncd_decoder *decoder, const struct arrival *arrival)
{
    return (struct row){decoder->vectors.words + arrival->at, arrival->pivot, arrival->span};
}

/* The arena must have room. */
INLINE void record_arrival(pncd_decoder *decoder, uint32_t index, const struct row *row)
{
    const size_t at = decoder->vectors.used, words = words_for(row->span, decoder->code.scalar_bits);
    decoder->arrivals[index] = (struct arrival){(uint32_t)at, (uint16_t)row->pivot, (uint16_t)row->span, 0};
    for (size_t i = 0; i < words; i++)
        decoder->vectors.words[at + i] = row->scalars[i];
    decoder->vectors.used = at + words;
}

INLINE uint8_t *symbol_at(const pncd_decoder *decoder, uint32_t place)
{
    return decoder->symbols + (size_t)place * decoder->code.symbol_size;
}

/* Writes the symbol that an arrival came with, finished or not. */
void arrival_symbol(const pncd_decoder *decoder, const struct arrival *arrival, uint8_t *symbol);

/* Leaves only the innovative arrivals. */
bool sift(pncd_decoder *decoder);

/* Decodes from the first `count` arrivals, at least g. Their symbols are in their places, or else in `symbols`.
 * Returns how many it needed, or 0 if they lack rank or memory ran out. */
size_t solve(pncd_decoder *decoder, size_t count, const uint8_t *const *symbols);
void matrix_free(struct matrix *matrix);
size_t matrix_footprint(const pncd_code *code);

#endif
