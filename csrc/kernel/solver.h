/* Final decoding: g independent packets become the source's symbols, in place.
 *
 * The vectors are solved first, and what that does to the symbols is written down as a program.
 *
 *  1. Known (solve_known.c). The symbols that came uncoded are taken out of the coded packets.
 *  2. Forward (solve.c). The circle of columns is unrolled, and rows go into an echelon in the order of
 *     their last columns. So a row only meets narrower ones, and ends up as narrow as it can be.
 *  3. Cut. The circle is cut where the fewest rows cross. Those rows are set aside as "loose", and the rest,
 *     the band, is triangular. The columns left without a row are the border.
 *  4. Border (solve_border.c). Substituting the band into the loose rows leaves a small dense system.
 *  5. Backward substitution through the band gives every other symbol.
 *
 * whole.c brings packets that may be dependent. Those vanish in step 2 or 4, and the arrivals after the first g
 * join step 4 as further loose rows.
 *
 * Columns are counted from `origin`. Slot c holds the symbol of the row with pivot c, and in the end that of
 * column c. The slots from `spare` on hold the sums of steps 1 and 4.
 */
#pragma once

#include "echelon.h"
#include "program.h"
#include "store.h"

/* Columns whose symbols stay in the cache while every row takes what it needs of them. */
enum { BLOCK = 64 };

struct solver {
    struct store *store;
    uint32_t g, bits;
    const uint8_t *const *symbols; /* by arrival, if they are not in their places */
    uint32_t extra;                /* arrivals after the first g; in the end, those that were needed */
    uint32_t origin;
    uint32_t spare, slots;
    struct program program;
    struct program backward; /* runs after it, but step 4 needs its lists */
    struct echelon echelon;
    uint16_t *coded; /* the arrivals that are coded, in the order of step 2 */
    bool *summed;    /* for each of those: step 1 left its symbol in a spare slot */
    uint32_t coded_count;
    uint16_t *spans;  /* by pivot, in the echelon; 0 for no row */
    uint16_t *loose;  /* pivots */
    uint16_t *border; /* columns */
    uint32_t loose_count, border_count;
};

INLINE uint8_t *column_symbol(const struct solver *solver, uint32_t column)
{
    return symbol_at(solver->store, wrap(column + solver->origin, solver->g));
}

INLINE const uint8_t *arrived_symbol(const struct solver *solver, uint32_t index)
{
    const struct store *store = solver->store;
    return solver->symbols ? solver->symbols[index] : symbol_at(store, store->arrivals[index].place);
}

INLINE uint32_t start_of(const struct solver *solver, const struct arrival *arrival)
{
    return wrap(arrival->pivot + solver->g - solver->origin, solver->g);
}

/* Like vector_list, for the row of `pivot`. */
INLINE size_t list_row(const struct solver *solver, uint32_t pivot, uint16_t *columns, uint8_t *scalars)
{
    const uint32_t bits = solver->bits, first = bits == 1 ? pivot / 8 * 8 : pivot;
    uint64_t row[ROW_WORDS];
    echelon_row(&solver->echelon, pivot, row);
    const uint8_t *bytes = (const uint8_t *)row + first * bits % 64 / 8;
    return vector_list(bytes, pivot - first + solver->spans[pivot], bits, first, solver->g, columns, scalars);
}

bool subtract_known(struct solver *solver);
/* Also false if the rank is not full. */
bool solve_border(struct solver *solver);
