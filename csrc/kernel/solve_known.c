/* Step 1 of solver.h, a block of columns at a time. No later step needs the known symbols. */
#include "solver.h"

/* The scalars of a row in `count` columns from `first` on. */
static void cut_out(uint64_t *block, const struct row *row, uint32_t first, uint32_t count, uint32_t g, uint32_t bits)
{
    for (uint32_t start = first; start < 2 * g; start += g) {
        const uint32_t from = MAX(start, row->pivot), to = MIN(start + count, row->pivot + row->span);
        if (from < to)
            add_bits(block, (from - start) * bits, row->scalars, (from - row->pivot) * bits, (to - from) * bits);
    }
}

bool subtract_known(struct solver *solver)
{
    const struct store *store = solver->store;
    const uint32_t g = solver->g, bits = solver->bits;
    struct program *program = &solver->program;
    for (uint32_t first = 0; first < g; first += BLOCK) {
        const uint32_t count = MIN(BLOCK, g - first);
        const size_t words = words_for(count, bits);
        const uint64_t *known = store->known + first * bits / 64;
        bool loaded = false;
        for (uint32_t k = 0; k < solver->coded_count; k++) {
            const struct arrival *arrival = &store->arrivals[solver->coded[k]];
            const struct row row = arrival_row(store, arrival);
            uint64_t block[BLOCK / 8] = {0}, any = 0;
            cut_out(block, &row, first, count, g, bits);
            for (size_t i = 0; i < words; i++)
                any |= block[i] &= known[i];
            if (!any)
                continue;
            if (!program_reserve(program, BLOCK + 1, BLOCK + 1))
                return false;
            for (uint32_t i = 0; !loaded && i < count; i++)
                if (scalar_at(known, i, bits))
                    program_step(program, symbol_at(store, first + i), i, NULL);
            loaded = true;
            if (solver->summed[k])
                program_add(program, solver->spare + k, 1);
            program_add_vector(program, block, count, 0, BLOCK);
            const uint8_t *in = solver->summed[k] ? NULL : arrived_symbol(solver, solver->coded[k]);
            program_step(program, in, solver->spare + k, NULL);
            solver->summed[k] = true;
        }
    }
    solver->slots = solver->spare + solver->coded_count;
    return true;
}
