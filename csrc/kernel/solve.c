/* Steps 2, 3 and 5 of solver.h, and their order. */
#include "solve.h"
#include "solver.h"

/* The column where no row is waiting for a free pivot: where the columns are furthest ahead of the rows. */
static uint32_t quietest_column(const struct store *store, uint16_t *counts)
{
    const uint32_t g = store->code.g;
    memset(counts, 0, g * sizeof *counts);
    for (uint32_t i = 0; i < g; i++)
        counts[store->arrivals[i].pivot]++;
    uint32_t best = 0;
    int waiting = 0, least = 0;
    for (uint32_t column = 0; column < g; column++) {
        best = waiting < least ? column : best;
        least = MIN(waiting, least);
        waiting += counts[column] - 1;
    }
    return best;
}

/* Lists the coded arrivals by their last columns, and finds where the spare slots begin. */
static void sort_coded(struct solver *solver, uint16_t *counts)
{
    const uint32_t g = solver->g;
    const struct arrival *arrivals = solver->store->arrivals;
    uint32_t last_end = g;
    memset(counts, 0, 2 * g * sizeof *counts);
    for (uint32_t i = 0; i < g; i++) {
        const uint32_t end = start_of(solver, &arrivals[i]) + arrivals[i].span;
        counts[end] += arrivals[i].span > 1;
        last_end = MAX(last_end, end);
    }
    for (uint32_t end = 1; end <= last_end; end++)
        counts[end] = (uint16_t)(solver->coded_count += counts[end]);
    for (uint32_t i = 0; i < g; i++)
        if (arrivals[i].span > 1)
            solver->coded[counts[start_of(solver, &arrivals[i]) + arrivals[i].span - 1]++] = (uint16_t)i;
    solver->slots = solver->spare = last_end;
}

static uint32_t span_of(const struct echelon *echelon, uint32_t pivot, uint32_t bits)
{
    uint64_t words[ROW_WORDS];
    const size_t count = echelon_row(echelon, pivot, words);
    uint32_t last = 0;
    for (uint32_t i = 1; i < count; i++)
        last = words[i] ? i : last;
    const uint32_t end = 64 * last + 64 - (uint32_t)__builtin_clzll(words[last]) - pivot * bits % 64;
    return bits == 1 ? end : (end + 7) / 8;
}

static bool forward(struct solver *solver)
{
    const struct store *store = solver->store;
    const uint32_t g = solver->g, bits = solver->bits;
    struct program *program = &solver->program;
    uint64_t *const work = solver->echelon.work, known[2 * MAX_WORDS];
    const bool any_known = solver->coded_count < g;
    if (any_known) {
        const struct row all = {store->known, 0, g};
        memset(known, 0, words_for(2 * g, bits) * 8);
        row_add_to(known, solver->origin, &all, 1, &store->code);
        add_bits(known, g * bits, known, 0, g * bits);
    }

    for (uint32_t k = 0; k < solver->coded_count; k++) {
        const struct arrival *arrival = &store->arrivals[solver->coded[k]];
        const struct row row = arrival_row(store, arrival);
        const uint32_t start = start_of(solver, arrival);
        const size_t first = start * bits / 64, end = words_for(start + row.span, bits);
        if (!program_reserve(program, 1, row.span + 1))
            return false;
        row_place(work, start, &row, bits);
        for (size_t i = first; any_known && i < end; i++)
            work[i] &= ~known[i];
        if (solver->summed[k])
            program_add(program, solver->spare + k, 1);
        struct trace trace = {program->sources + program->source_count, program_next_scalar(program)};
        const uint32_t pivot = echelon_insert(&solver->echelon, first, end, &trace);
        if (pivot == NO_PIVOT)
            continue;
        program->source_count = (size_t)(trace.pivots - program->sources);
        program_step(program, solver->summed[k] ? NULL : arrived_symbol(solver, solver->coded[k]), pivot, NULL);
        solver->spans[pivot] = (uint16_t)span_of(&solver->echelon, pivot, bits);
    }
    return true;
}

/* The first column after the cut. */
static uint32_t find_cut(const struct solver *solver, int16_t *changes)
{
    const uint32_t g = solver->g;
    memset(changes, 0, (2 * g + 1) * sizeof *changes);
    for (uint32_t pivot = 0; pivot < g; pivot++) {
        changes[pivot + 1]++;
        changes[pivot + MAX(solver->spans[pivot], 1)]--;
    }
    for (uint32_t column = 0, crossing = 0; column < 2 * g; column++)
        changes[column] = (int16_t)(crossing += (uint32_t)changes[column]);
    uint32_t cut = 0;
    for (uint32_t column = 0, fewest = UINT32_MAX; column < g; column++) {
        const uint32_t crossing = (uint32_t)(changes[column] + changes[column + g]);
        cut = crossing < fewest ? column : cut;
        fewest = MIN(crossing, fewest);
    }
    return cut;
}

/* Also sorts out the loose rows and the border. */
static bool backward(struct solver *solver, uint32_t cut)
{
    const uint32_t g = solver->g;
    struct program *program = &solver->backward;
    for (uint32_t pivot = g; pivot < solver->spare; pivot++)
        if (solver->spans[pivot])
            solver->loose[solver->loose_count++] = (uint16_t)pivot;
    for (uint32_t i = g; i--;) {
        const uint32_t pivot = wrap(cut + i, g), span = solver->spans[pivot];
        if (!span || i + span > g) {
            if (span)
                solver->loose[solver->loose_count++] = (uint16_t)pivot;
            if (!scalar_at(solver->store->known, wrap(pivot + solver->origin, g), solver->bits))
                solver->border[solver->border_count++] = (uint16_t)pivot;
            continue;
        }
        if (!program_reserve(program, 1, span))
            return false;
        uint8_t *scalars = program_next_scalar(program);
        program->source_count += list_row(solver, pivot, program->sources + program->source_count, scalars);
        if (scalars)
            *scalars = solver->echelon.rows[pivot].inverse;
        program_step(program, NULL, pivot, column_symbol(solver, pivot));
    }
    return true;
}

static bool plan_and_run(struct solver *solver, uint16_t *counts)
{
    struct store *store = solver->store;
    solver->origin = quietest_column(store, counts);
    sort_coded(solver, counts);
    const size_t rows = solver->coded_count, width = store->code.width;
    if (!echelon_init(&solver->echelon, solver->spare, solver->bits, rows, store->vectors.used + rows) ||
        !program_reserve(&solver->program, 2 * solver->g, rows * (width / 2 + 2)) ||
        !program_reserve(&solver->backward, rows, rows * (width / 2 + 2)))
        return false;

    if ((rows < solver->g && !subtract_known(solver)) || !forward(solver))
        return false;
    const size_t forward_operations = solver->program.source_count;
    if (!backward(solver, find_cut(solver, (int16_t *)counts)) || !solve_border(solver))
        return false;
    struct program *programs[] = {&solver->program, &solver->backward};
    if (!program_run(programs, 2, solver->slots, store->code.symbol_size))
        return false;
    store->stats->forward_operations = forward_operations;
    /* A backward step starts from its row's own symbol, which is no operation. */
    store->stats->final_operations = solver->program.source_count - forward_operations +
                                       solver->backward.source_count - solver->backward.step_count;
    return true;
}

size_t solve(struct store *store, size_t count, const uint8_t *const *symbols)
{
    const uint32_t g = store->code.g, bits = store->code.scalar_bits;
    struct {
        uint16_t counts[2 * MAX_G + 1], spans[2 * MAX_G], coded[MAX_G], loose[MAX_G], border[MAX_G];
        bool summed[MAX_G];
    } *lists = pncd_alloc(sizeof *lists);
    if (!lists)
        return 0;
    struct solver solver = {
        .store = store,
        .g = g,
        .bits = bits,
        .symbols = symbols,
        .extra = (uint32_t)count - g,
        .program = {.bits = bits},
        .backward = {.bits = bits},
        .coded = lists->coded,
        .summed = memset(lists->summed, 0, g * sizeof *lists->summed),
        .spans = memset(lists->spans, 0, 2 * g * sizeof *lists->spans),
        .loose = lists->loose,
        .border = lists->border,
    };
    const bool done = plan_and_run(&solver, lists->counts);
    program_free(&solver.backward);
    program_free(&solver.program);
    echelon_free(&solver.echelon);
    pncd_free(lists);
    return done ? g + solver.extra : 0;
}
