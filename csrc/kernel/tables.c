#include "tables.h"

bool tables_pay(size_t columns, size_t rows, size_t spans, uint32_t widest)
{
    enum { COLUMN_COST = 6 }; /* row operations that filling a table takes for each column; measured with AVX2 */
    return widest <= TABLE_SPAN && spans / TABLE_COLUMNS + rows + COLUMN_COST * columns < spans / 2;
}

uint32_t tables_init(struct tables *tables, struct program *program, uint32_t first_slot, uint32_t span)
{
    *tables = (struct tables){first_slot, table_sources(span)};
    if (!program_reserve(program, tables->count, 0))
        return 0;
    for (uint32_t i = 0; i < tables->count; i++) /* the sum of no column */
        program_step(program, NULL, first_slot + i * TABLE_SLOTS, NULL);
    return first_slot + tables->count * TABLE_SLOTS;
}

void tables_add(const struct tables *tables, struct program *program, const uint64_t *vector, size_t from,
                uint32_t column, uint32_t span)
{
    /* The last column of a table entered first, and so has the lowest bit. */
    static const uint8_t reversed[TABLE_SLOTS] = {0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15};
    uint64_t aligned[TABLE_SPAN / 64 + 1] = {0}, word = 0;
    add_bits(aligned, column % TABLE_COLUMNS, vector, from, span);
    const uint32_t first = tables->first_slot, end = first + tables->count * TABLE_SLOTS, count = table_sources(span);
    uint16_t *const sources = program->sources + program->source_count;
    for (uint32_t i = 0, table = table_of(tables, column); i < count; i++, word >>= TABLE_COLUMNS) {
        if (i % (64 / TABLE_COLUMNS) == 0)
            word = aligned[i / (64 / TABLE_COLUMNS)];
        sources[i] = (uint16_t)(table + reversed[word % TABLE_SLOTS]);
        table = table + TABLE_SLOTS == end ? first : table + TABLE_SLOTS;
    }
    program->source_count += count;
}
