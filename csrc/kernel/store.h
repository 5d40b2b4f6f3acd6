/* A decoder's innovative packets, as they came. No symbol is changed until the solver (solver.h) runs. */
#pragma once

#include "vector.h"

/* Packets beyond g that whole.c looks at. A code of sufficient width hardly ever needs more. */
enum { MOST_EXTRA = 16 };

struct arrival {
    uint32_t at; /* of its scalars, in the store's arena */
    uint16_t pivot, span;
    uint16_t place; /* of its symbol. An uncoded symbol is in its own place. */
};

struct store {
    pncd_code code;
    pncd_stats *stats;
    uint8_t *symbols;
    bool finished; /* `symbols` is the source's data, and the places mean nothing */
    uint32_t rank;
    struct arrival *arrivals; /* oldest first */
    uint32_t unsifted;        /* their number, if whole.c left dependent ones among them; or 0 */
    uint16_t *tenants;        /* for each place, 1 + the index of the arrival there, or 0 */
    uint32_t first_vacancy;   /* no place before it is free */
    uint64_t *known;          /* a vector with all bits set in the columns that came uncoded */
    struct arena vectors;
};

INLINE struct row arrival_row(const struct store *store, const struct arrival *arrival)
{
    return (struct row){store->vectors.words + arrival->at, arrival->pivot, arrival->span};
}

/* The arena must have room. */
INLINE void record_arrival(struct store *store, uint32_t index, const struct row *row)
{
    const size_t at = store->vectors.used, words = words_for(row->span, store->code.scalar_bits);
    store->arrivals[index] = (struct arrival){(uint32_t)at, (uint16_t)row->pivot, (uint16_t)row->span, 0};
    for (size_t i = 0; i < words; i++)
        store->vectors.words[at + i] = row->scalars[i];
    store->vectors.used = at + words;
}

INLINE uint8_t *symbol_at(const struct store *store, uint32_t place)
{
    return store->symbols + (size_t)place * store->code.symbol_size;
}

/* The first free place. The rank must not be full. */
uint32_t store_vacancy(struct store *store);
/* Keeps an innovative packet. The arena must have room. */
void store_keep(struct store *store, const struct row *row, const uint8_t *symbol);
/* Writes the symbol that an arrival came with, finished or not. */
void arrival_symbol(const struct store *store, const struct arrival *arrival, uint8_t *symbol);
/* Leaves only the innovative arrivals. */
bool store_sift(struct store *store);
/* Makes packets again of `count` arrivals from `first` on. */
bool store_copy_out(struct store *store, size_t first, size_t count, pncd_batch *batch);
