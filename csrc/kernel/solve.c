/* Final decoding: g independent packets become the source's symbols, in place.
 *
 * The vectors are solved first, and what that does to the symbols is written down as a program.
 *
 *  1. Forward. Rows go into a table by pivot, round the circle as in the paper, in the order of their last
 *     columns. So a row only meets narrower ones, and ends up as narrow as it can be.
 *  2. Cut. The circle is cut where the fewest rows cross. The rows that do cross are set aside as "loose",
 *     and the rest of the table is triangular. The columns left without a row are the border.
 *  3. The table is substituted into the loose rows, which leaves a small dense system on the border.
 *  4. That system is solved.
 *  5. Backward substitution through the table gives every other symbol.
 *
 * Slot c holds the symbol of the row with pivot c, and at last symbol c itself. Slot g + k is loose row k's.
 */
#include "decoder.h"
#include "program.h"

struct solver {
    pncd_decoder *decoder;
    const pncd_code *code;
    struct program program;
    uint64_t *vectors; /* a copy of the decoder's, to work on */
    struct row *table; /* by pivot; span 0 for none */
    struct row *loose;
    uint16_t *loose_slot; /* where a loose row's symbol is before step 3 */
    uint16_t *border;     /* as many columns as there are loose rows */
    uint32_t loose_count;
    uint32_t cut;    /* the first column of the triangle */
    uint32_t window; /* the mean span of the table's rows */
    uint64_t *columns; /* the loose rows, transposed: for each column, a vector with a scalar for each */
    size_t column_words;
};

INLINE bool is_known(const struct solver *solver, uint32_t column)
{
    return scalar_at(solver->decoder->known, column, solver->code->scalar_bits);
}

/* The column where no row is waiting for a free pivot: where the columns are furthest ahead of the rows. */
static uint32_t quietest_column(const pncd_decoder *decoder, uint16_t *counts)
{
    const uint32_t g = decoder->code.g;
    memset(counts, 0, g * sizeof *counts);
    for (uint32_t i = 0; i < g; i++)
        counts[decoder->arrivals[i].pivot]++;
    uint32_t best = 0;
    int waiting = 0, least = 0;
    for (uint32_t column = 0; column < g; column++) {
        best = waiting < least ? column : best;
        least = MIN(waiting, least);
        waiting += counts[column] - 1;
    }
    return best;
}

/* Sorts the arrivals by their last columns, counted from the quietest. `counts` has room for 2g + 1. */
static void sort_by_end(const pncd_decoder *decoder, uint16_t *order, uint16_t *counts)
{
    const uint32_t g = decoder->code.g, back = g - quietest_column(decoder, counts);
    const struct arrival *arrivals = decoder->arrivals;
    memset(counts, 0, (2 * g + 1) * sizeof *counts);
    for (uint32_t i = 0; i < g; i++)
        counts[wrap(arrivals[i].pivot + back, g) + arrivals[i].span]++;
    for (uint32_t end = 1, total = 0; end <= 2 * g; end++)
        counts[end] = (uint16_t)(total += counts[end]);
    for (uint32_t i = 0; i < g; i++)
        order[counts[wrap(arrivals[i].pivot + back, g) + arrivals[i].span - 1]++] = (uint16_t)i;
}

/* Takes the symbols that came uncoded out of a row, all at once. */
static void subtract_known(struct solver *solver, struct row *row)
{
    const uint32_t g = solver->code->g, bits = solver->code->scalar_bits;
    const uint32_t before_wrap = MIN(row->span, g - row->pivot);
    const size_t words = words_for(row->span, bits);
    uint64_t known[MAX_WORDS];
    memset(known, 0, words * 8);
    add_bits(known, 0, solver->decoder->known, row->pivot * bits, before_wrap * bits);
    add_bits(known, before_wrap * bits, solver->decoder->known, 0, (row->span - before_wrap) * bits);
    for (size_t i = 0; i < words; i++) {
        known[i] &= row->scalars[i];
        row->scalars[i] ^= known[i];
    }
    program_add_vector(&solver->program, known, row->span, row->pivot, g);
    row_trim(row, solver->code);
}

static void set_aside(struct solver *solver, const struct row *row, uint32_t slot)
{
    solver->loose[solver->loose_count] = *row;
    solver->loose_slot[solver->loose_count++] = (uint16_t)slot;
}

static bool forward(struct solver *solver, const uint16_t *order)
{
    const pncd_decoder *decoder = solver->decoder;
    const uint32_t g = solver->code->g;
    struct program *program = &solver->program;
    for (uint32_t column = 0; decoder->stats->uncoded && column < g; column++)
        if (is_known(solver, column))
            program_step(program, symbol_at(decoder, column), column, NULL);

    for (uint32_t i = 0; i < g; i++) {
        const struct arrival *arrival = &decoder->arrivals[order[i]];
        if (arrival->span == 1)
            continue;
        if (!program_reserve(program, 1, arrival->span))
            return false;
        struct row row = {solver->vectors + arrival->at, arrival->pivot, arrival->span}, *by;
        if (decoder->stats->uncoded)
            subtract_known(solver, &row);
        while (by = &solver->table[row.pivot], by->span && by->span <= row.span)
            program_add(program, by->pivot, row_reduce(&row, by, solver->code));

        /* Only a row that has come right round the circle can meet a wider one. */
        uint32_t slot = by->span ? g + solver->loose_count : row.pivot;
        if (by->span)
            set_aside(solver, &row, slot);
        else
            *by = row;
        program_step(program, symbol_at(decoder, arrival->place), slot, NULL);
    }
    return true;
}

/* `changes` has room for 2g + 1. */
static void cut(struct solver *solver, int16_t *changes)
{
    const uint32_t g = solver->code->g;
    struct row *table = solver->table;
    size_t rows = 0, spans = 0;
    memset(changes, 0, (2 * g + 1) * sizeof *changes);
    for (uint32_t pivot = 0; pivot < g; pivot++) {
        if (table[pivot].span) {
            changes[pivot + 1]++;
            changes[pivot + table[pivot].span]--;
            spans += table[pivot].span;
            rows++;
        }
    }
    solver->window = (uint32_t)(spans / rows);
    for (uint32_t column = 1; column < 2 * g; column++)
        changes[column] = (int16_t)(changes[column] + changes[column - 1]);
    for (uint32_t column = 0, fewest = UINT32_MAX; column < g; column++) {
        uint32_t crossing = (uint32_t)(changes[column] + changes[column + g]);
        if (crossing < fewest) {
            fewest = crossing;
            solver->cut = column;
        }
    }
    for (uint32_t i = 0, borders = 0; i < g; i++) {
        const uint32_t pivot = wrap(solver->cut + i, g);
        if (i + table[pivot].span > g) {
            set_aside(solver, &table[pivot], pivot);
            table[pivot].span = 0;
        }
        if (!table[pivot].span && !is_known(solver, pivot))
            solver->border[borders++] = (uint16_t)pivot;
    }
}

INLINE uint64_t *column_at(const struct solver *solver, uint32_t column)
{
    return solver->columns + column * solver->column_words;
}

/* Afterwards a column of the table holds the multiples of its row that the loose rows took. */
static void substitute_vectors(struct solver *solver)
{
    const uint32_t g = solver->code->g, bits = solver->code->scalar_bits;
    uint16_t columns[MAX_G + LIST_SLACK];
    uint8_t scalars[MAX_G + LIST_SLACK];
    for (uint32_t k = 0; k < solver->loose_count; k++) {
        const struct row *row = &solver->loose[k];
        size_t count = vector_list(row->scalars, row->span, bits, row->pivot, g, columns, scalars);
        for (size_t i = 0; i < count; i++)
            add_scalar(column_at(solver, columns[i]), k, bits == 1 ? 1 : scalars[i], bits);
    }
    for (uint32_t i = 0; i < g; i++) {
        const struct row *row = &solver->table[wrap(solver->cut + i, g)];
        if (!row->span)
            continue;
        uint64_t *multiples = column_at(solver, row->pivot);
        size_t count = vector_list(row->scalars, row->span, bits, row->pivot, g, columns, scalars);
        if (bits == 8)
            multiply(multiples, multiples, gf_inverse[scalars[0]], solver->column_words * 8);
        for (size_t j = 1; j < count; j++)
            add_words(column_at(solver, columns[j]), multiples, bits == 1 ? 1 : scalars[j], solver->column_words, bits);
    }
}

/* A block of the table at a time, so that the block stays in the cache while every loose row takes from it. */
static bool substitute_symbols(struct solver *solver)
{
    enum { BLOCK = 32 };
    const uint32_t g = solver->code->g, bits = solver->code->scalar_bits;
    struct program *program = &solver->program;
    for (uint32_t pivot = 0; pivot < g;) {
        uint16_t block[BLOCK];
        size_t count = 0;
        for (; pivot < g && count < BLOCK; pivot++)
            if (solver->table[pivot].span)
                block[count++] = (uint16_t)pivot;
        if (!program_reserve(program, solver->loose_count, solver->loose_count * (count + 1)))
            return false;
        for (uint32_t k = 0; k < solver->loose_count; k++) {
            program_add(program, solver->loose_slot[k], 1);
            for (size_t i = 0; i < count; i++) {
                uint8_t multiple = scalar_at(column_at(solver, block[i]), k, bits);
                program_add(program, block[i], multiple);
                program->source_count -= !multiple;
            }
            program_step(program, NULL, solver->loose_slot[k] = (uint16_t)(g + k), NULL);
        }
    }
    return true;
}

/* Ends the step that solves for `column`: its sources are a row's scalars, the pivot's first. */
static void solve_for(struct solver *solver, uint32_t column)
{
    struct program *program = &solver->program;
    if (program->bits == 8) {
        uint8_t *scalars = program->scalars + program->step_start, inverse = gf_inverse[scalars[0]];
        scalars[0] = 1;
        multiply(scalars, scalars, inverse, program->source_count - program->step_start);
    }
    program_step(program, NULL, column, symbol_at(solver->decoder, column));
}

/* Plain elimination. `rows` (by pivot) and `vectors` are zeroed. */
static bool solve_border_in(struct solver *solver, struct row *rows, uint64_t *vectors)
{
    const uint32_t g = solver->code->g, bits = solver->code->scalar_bits, count = solver->loose_count;
    const size_t words = solver->column_words;
    struct program *program = &solver->program;
    for (uint32_t k = 0; k < count; k++) {
        if (!program_reserve(program, 1, count))
            return false;
        uint64_t *vector = vectors + k * words;
        for (uint32_t i = 0; i < count; i++)
            add_scalar(vector, i, scalar_at(column_at(solver, solver->border[i]), k, bits), bits);
        program_add(program, g + k, 1);
        for (size_t i = 0;;) {
            while (!vector[i])
                i++;
            const uint32_t pivot = (uint32_t)i * (64 / bits) + lowest_scalar(vector[i], bits);
            const uint64_t *by = rows[pivot].scalars;
            if (!by) {
                rows[pivot].scalars = vector;
                /* The column's own slot is free by now, and the row's symbol moves in. */
                program_step(program, NULL, solver->border[pivot], NULL);
                break;
            }
            uint8_t multiple = bits == 1 ? 1 : gf_divide(scalar_at(vector, pivot, 8), scalar_at(by, pivot, 8));
            add_words(vector + i, by + i, multiple, words - i, bits);
            program_add(program, solver->border[pivot], multiple);
        }
    }
    for (uint32_t pivot = count; pivot--;) {
        if (!program_reserve(program, 1, count))
            return false;
        program_add_vector(program, rows[pivot].scalars, count, 0, count);
        for (size_t i = program->step_start; i < program->source_count; i++)
            program->sources[i] = solver->border[program->sources[i]];
        solve_for(solver, solver->border[pivot]);
    }
    return true;
}

static bool solve_loose(struct solver *solver)
{
    const uint32_t count = solver->loose_count;
    if (!count)
        return true;
    solver->column_words = words_for(count, solver->code->scalar_bits);
    solver->columns = pncd_zalloc(solver->code->g * solver->column_words * 8);
    struct row *rows = pncd_zalloc(count * sizeof *rows);
    uint64_t *vectors = pncd_zalloc(count * solver->column_words * 8);
    bool done = solver->columns && rows && vectors;
    if (done) {
        substitute_vectors(solver);
        done = substitute_symbols(solver) && solve_border_in(solver, rows, vectors);
    }
    pncd_free(vectors);
    pncd_free(rows);
    pncd_free(solver->columns);
    return done;
}

static bool backward(struct solver *solver)
{
    const uint32_t g = solver->code->g;
    for (uint32_t i = g; i--;) {
        const struct row *row = &solver->table[wrap(solver->cut + i, g)];
        if (!row->span)
            continue;
        if (!program_reserve(&solver->program, 1, row->span))
            return false;
        program_add_vector(&solver->program, row->scalars, row->span, row->pivot, g);
        solve_for(solver, row->pivot);
    }
    return true;
}

static bool plan_and_run(struct solver *solver, uint16_t *order, uint16_t *counts)
{
    pncd_decoder *decoder = solver->decoder;
    struct program *program = &solver->program;
    memcpy(solver->vectors, decoder->vectors.words, decoder->vectors.used * 8);
    sort_by_end(decoder, order, counts);
    if (!forward(solver, order))
        return false;
    const size_t forward_operations = program->source_count;
    cut(solver, (int16_t *)counts);
    if (!solve_loose(solver) || !backward(solver) ||
        !program_run(program, solver->code->g + solver->loose_count, solver->window, solver->code->symbol_size))
        return false;
    decoder->stats->forward_operations = forward_operations;
    decoder->stats->final_operations = program->source_count - forward_operations;
    return true;
}

bool solve(pncd_decoder *decoder)
{
    const size_t g = decoder->code.g;
    uint16_t *lists = pncd_alloc((5 * g + 1) * sizeof *lists);
    struct solver solver = {
        .decoder = decoder,
        .code = &decoder->code,
        .program = {.bits = decoder->code.scalar_bits},
        .vectors = pncd_alloc(decoder->vectors.used * 8),
        .table = pncd_zalloc(g * sizeof *solver.table),
        .loose = pncd_alloc(g * sizeof *solver.loose),
    };
    bool done = lists && solver.vectors && solver.table && solver.loose &&
                program_reserve(&solver.program, 4 * g, g * (decoder->code.width + 2));
    if (done) {
        solver.loose_slot = lists;
        solver.border = lists + g;
        done = plan_and_run(&solver, lists + 2 * g, lists + 3 * g);
    }
    program_free(&solver.program);
    pncd_free(solver.loose);
    pncd_free(solver.table);
    pncd_free(solver.vectors);
    pncd_free(lists);
    return done;
}
