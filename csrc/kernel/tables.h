/* Sums over a band of GF(2) by the method of the Four Russians.
 *
 * Each four columns in a line have a table, with a slot for every sum of them. A row then takes one slot for four
 * columns, where it would take two. Columns enter from the last to the first, and the tables form a ring that
 * just covers the band.
 */
#pragma once

#include "program.h"

enum {
    TABLE_COLUMNS = 4,
    TABLE_SLOTS = 1 << TABLE_COLUMNS,
    TABLE_SPAN = 256, /* the widest band; the tables of a wider one leave the second-level cache */
};

struct tables {
    uint32_t first_slot;
    uint32_t count;
};

/* Whether tables save time on a band of `columns`, with so many `rows`, whose spans come to `spans` in all. */
bool tables_pay(size_t columns, size_t rows, size_t spans, uint32_t widest);
/* For rows of up to `span` columns. Returns the first slot after the tables, or 0 if out of memory. */
uint32_t tables_init(struct tables *tables, struct program *program, uint32_t first_slot, uint32_t span);

INLINE uint32_t table_of(const struct tables *tables, uint32_t column)
{
    return tables->first_slot + column / TABLE_COLUMNS % tables->count * TABLE_SLOTS;
}

/* Ends a step whose sum is the symbol of `column`. A column that no row takes may be left out. */
INLINE void tables_step(const struct tables *tables, struct program *program, const uint8_t *in, uint32_t column,
                        uint8_t *out)
{
    const uint32_t place = 1u << (TABLE_COLUMNS - 1 - column % TABLE_COLUMNS);
    program_step(program, in, table_of(tables, column) + place, out);
    program->steps[program->step_count - 1].fan = (uint8_t)(place - 1);
}

/* The sources that tables_add makes of a span. They are as many wherever the span starts, so that rows of one
 * span give the processor no branch to guess. */
INLINE uint32_t table_sources(uint32_t span)
{
    return (span + 2 * TABLE_COLUMNS - 2) / TABLE_COLUMNS;
}

/* Adds the `span` columns from `column` on, whose scalars start at bit `from` of `vector`. */
void tables_add(const struct tables *tables, struct program *program, const uint64_t *vector, size_t from,
                uint32_t column, uint32_t span);
