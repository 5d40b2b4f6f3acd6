/* Step 4 of solver.h. The sum of the loose row that ends up with border pivot p is in slot `spare` + p. */
#include "patterns.h"
#include "solver.h"

struct dense {
    uint32_t size;   /* the columns of the border */
    uint32_t height; /* the loose rows, then the extra arrivals */
    size_t words;    /* in a vector with a scalar for each of those */
    /* The loose rows, transposed: such a vector for each column. Substitution leaves in a column of the band
     * the multiples of its row that they took. */
    uint64_t *columns;
    struct echelon upper;
    uint64_t *lower;  /* by pivot: the multiples of the earlier rows of `upper` that a row took */
    uint16_t *pivots; /* by loose row; NO_PIVOT if it is dependent */
};

INLINE uint64_t *column_at(const struct dense *dense, uint32_t column)
{
    return dense->columns + column * dense->words;
}

INLINE void substitute_lists(const struct solver *solver, uint64_t *columns, const size_t words, const uint32_t bits)
{
    const struct program *backward = &solver->backward;
    add_function *const add = arithmetic_for(bits)->add;
    size_t end = backward->source_count;
    for (size_t step = backward->step_count; step--;) {
        const size_t first = end - backward->steps[step].count;
        const uint16_t *sources = backward->sources;
        uint64_t *multiples = columns + sources[first] * words;
        if (bits == 1 && words <= 2) {
            const uint64_t low = multiples[0], high = multiples[words - 1];
            for (size_t i = first + 1; i < end; i++) {
                columns[sources[i] * words] ^= low;
                if (words == 2)
                    columns[sources[i] * words + 1] ^= high;
            }
        } else {
            for (size_t i = first + 1; i < end; i++)
                add(columns + sources[i] * words, multiples, bits == 1 ? 1 : backward->scalars[i], words * 8);
            if (bits == 8)
                multiply(multiples, multiples, backward->scalars[first], words * 8);
        }
        end = first;
    }
}

static size_t list_loose(const struct solver *solver, uint32_t k, uint16_t *columns, uint8_t *scalars)
{
    if (k < solver->loose_count)
        return list_row(solver, solver->loose[k], columns, scalars);
    const struct arrival *arrival = &solver->store->arrivals[solver->g + k - solver->loose_count];
    const struct row row = arrival_row(solver->store, arrival);
    return vector_list(row.scalars, row.span, solver->bits, start_of(solver, arrival), solver->g, columns, scalars);
}

static void substitute_vectors(const struct solver *solver, struct dense *dense)
{
    const uint32_t bits = solver->bits;
    for (uint32_t k = 0; k < dense->height; k++) {
        uint16_t columns[MAX_G + LIST_SLACK];
        uint8_t scalars[MAX_G + LIST_SLACK];
        const size_t count = list_loose(solver, k, columns, scalars);
        for (size_t i = 0; i < count; i++)
            add_scalar(column_at(dense, columns[i]), k, bits == 1 ? 1 : scalars[i], bits);
    }
    if (bits == 1 && dense->words == 1)
        substitute_lists(solver, dense->columns, 1, 1);
    else if (bits == 1 && dense->words == 2)
        substitute_lists(solver, dense->columns, 2, 1);
    else
        substitute_lists(solver, dense->columns, dense->words, bits);
}

typedef uint64_t tile[BLOCK][BLOCK / 8];

static void transpose_bits(uint64_t square[64])
{
    uint64_t mask = UINT32_MAX;
#pragma GCC unroll 6
    for (unsigned half = 32; half; half /= 2, mask ^= mask << half) {
        for (unsigned top = 0; top < 64; top += 2 * half) {
            for (unsigned i = top; i < top + half; i++) {
                const uint64_t difference = (square[i] >> half ^ square[i + half]) & mask;
                square[i] ^= difference << half;
                square[i + half] ^= difference;
            }
        }
    }
}

/* rows[k] gets the scalars of loose row `first` + k in the `count` listed columns. */
static void gather(const struct dense *dense, uint32_t bits, const uint16_t *columns, size_t count, uint32_t first,
                   tile rows)
{
    const uint32_t height = MIN(BLOCK, dense->height - first);
    if (bits == 1) {
        uint64_t square[BLOCK] = {0};
        for (size_t i = 0; i < count; i++)
            square[i] = column_at(dense, columns[i])[first / 64];
        transpose_bits(square);
        for (uint32_t k = 0; k < height; k++)
            rows[k][0] = square[k];
        return;
    }
    memset(rows, 0, height * sizeof *rows);
    for (size_t i = 0; i < count; i++)
        for (uint32_t k = 0; k < height; k++)
            ((uint8_t *)rows[k])[i] = scalar_at(column_at(dense, columns[i]), first + k, 8);
}

/* Factors what is left in the border's columns, and clears them. The height becomes that of the rows needed.
 * `rows` has room for them all. Returns whether the rank is full. */
static bool factor(const struct solver *solver, struct dense *dense, uint64_t *rows)
{
    const uint32_t bits = solver->bits, size = dense->size;
    const size_t words = words_for(size, bits);
    for (uint32_t left = 0; left < size; left += BLOCK) {
        const uint32_t count = MIN(BLOCK, size - left);
        for (uint32_t top = 0; top < dense->height; top += BLOCK) {
            tile part;
            gather(dense, bits, solver->border + left, count, top, part);
            for (uint32_t k = top; k < MIN(top + BLOCK, dense->height); k++)
                memcpy(rows + k * words + left * bits / 64, part[k - top], words_for(count, bits) * 8);
        }
    }
    uint32_t rank = 0, k = 0;
    for (; rank < size && k < dense->height; k++) {
        uint16_t taken[MAX_G];
        uint8_t multiples[MAX_G];
        struct trace trace = {taken, multiples};
        memcpy(dense->upper.work, rows + k * words, words * 8);
        const uint32_t pivot = echelon_insert(&dense->upper, 0, words, &trace);
        dense->pivots[k] = (uint16_t)pivot;
        if (pivot == NO_PIVOT)
            continue;
        for (size_t i = 0; taken + i < trace.pivots; i++)
            add_scalar(dense->lower + pivot * words, taken[i], bits == 1 ? 1 : multiples[i], bits);
        memset(column_at(dense, solver->border[rank++]), 0, dense->words * 8);
    }
    dense->height = k;
    return rank == size;
}

static bool add_band_by_patterns(struct solver *solver, const struct dense *dense)
{
    const uint32_t g = solver->g, group = pattern_group(g);
    struct program *program = &solver->program;
    struct patterns patterns = {.first_slot = solver->spare + dense->size};
    solver->slots = MAX(solver->slots, patterns.first_slot + (1u << group));
    for (uint32_t top = 0; top < dense->height; top += group) {
        uint8_t pattern_of[MAX_G];
        patterns.group = MIN(group, dense->height - top);
        for (uint32_t column = 0; column < g; column++)
            pattern_of[column] = (uint8_t)get_bits(column_at(dense, column), top, patterns.group);
        if (!patterns_sum(&patterns, program, pattern_of, g))
            return false;
        for (uint32_t k = 0; k < patterns.group; k++) {
            if (dense->pivots[top + k] != NO_PIVOT) {
                patterns_add(&patterns, program, k);
                program_accumulate(program, solver->spare + dense->pivots[top + k]);
            }
        }
    }
    return true;
}

/* Over GF(256) hardly two columns have one pattern. */
static bool add_band_by_blocks(struct solver *solver, const struct dense *dense)
{
    const uint32_t g = solver->g, bits = solver->bits, height = dense->height;
    struct program *program = &solver->program;
    for (uint32_t left = 0; left < g; left += BLOCK) {
        const uint32_t count = MIN(BLOCK, g - left);
        uint16_t columns[BLOCK];
        for (uint32_t i = 0; i < BLOCK; i++)
            columns[i] = (uint16_t)(left + i);
        if (!program_reserve(program, height, height * (count + 1)))
            return false;
        for (uint32_t top = 0; top < height; top += BLOCK) {
            tile part;
            gather(dense, bits, columns, count, top, part);
            for (uint32_t k = top; k < MIN(top + BLOCK, height); k++) {
                if (dense->pivots[k] != NO_PIVOT) {
                    program_add_vector(program, part[k - top], count, left, g);
                    program_accumulate(program, solver->spare + dense->pivots[k]);
                }
            }
        }
    }
    return true;
}

static bool substitute_symbols(struct solver *solver, const struct dense *dense)
{
    const uint32_t g = solver->g, bits = solver->bits, height = dense->height;
    struct program *program = &solver->program;
    if (!program_reserve(program, height, height))
        return false;
    for (uint32_t k = 0; k < height; k++) {
        if (dense->pivots[k] == NO_PIVOT)
            continue;
        const bool extra = k >= solver->loose_count;
        if (!extra)
            program_add(program, solver->loose[k], solver->echelon.rows[solver->loose[k]].inverse);
        program_step(program, extra ? arrived_symbol(solver, g + k - solver->loose_count) : NULL,
                     solver->spare + dense->pivots[k], NULL);
    }
    return bits == 1 ? add_band_by_patterns(solver, dense) : add_band_by_blocks(solver, dense);
}

static bool solve_lower(struct solver *solver, const struct dense *dense)
{
    const uint32_t bits = solver->bits, size = dense->size;
    struct program *program = &solver->program;
    for (uint32_t left = 0; left < size; left += BLOCK) {
        if (!program_reserve(program, size, size * (BLOCK + 1)))
            return false;
        for (uint32_t pivot = left; pivot < size; pivot++) {
            const uint64_t *row = dense->lower + pivot * words_for(size, bits) + left * bits / 64;
            program_add_vector(program, row, MIN(BLOCK, pivot - left), solver->spare + left, NO_WRAP);
            program_accumulate(program, solver->spare + pivot);
        }
    }
    return true;
}

static bool solve_upper(struct solver *solver, const struct dense *dense)
{
    const uint32_t bits = solver->bits, size = dense->size;
    struct program *program = &solver->program;
    if (!program_reserve(program, size, size))
        return false;
    for (uint32_t pivot = 0; bits == 8 && pivot < size; pivot++) {
        program_add(program, solver->spare + pivot, dense->upper.rows[pivot].inverse);
        program_step(program, NULL, solver->spare + pivot, NULL);
    }
    for (uint32_t right = size, left; right; right = left) {
        left = (right - 1) / BLOCK * BLOCK;
        if (!program_reserve(program, right + BLOCK, (right + 1) * (BLOCK + 1)))
            return false;
        for (uint32_t pivot = right; pivot--;) {
            uint64_t row[ROW_WORDS], block[BLOCK / 8] = {0};
            const size_t first = pivot * bits / 64, end = first + echelon_row(&dense->upper, pivot, row);
            for (size_t i = MAX(first, left * bits / 64); i < MIN(end, words_for(right, bits)); i++)
                block[i - left * bits / 64] = row[i - first];
            if (pivot >= left)
                add_scalar(block, pivot - left, 1, bits);
            program_add_vector(program, block, right - left, solver->spare + left, NO_WRAP);
            program_accumulate(program, solver->spare + pivot);
        }
        for (uint32_t pivot = left; pivot < right; pivot++) {
            program_add(program, solver->spare + pivot, 1);
            program_step(program, NULL, solver->border[pivot], column_symbol(solver, solver->border[pivot]));
        }
    }
    return true;
}

bool solve_border(struct solver *solver)
{
    const uint32_t size = solver->border_count, height = solver->loose_count + solver->extra, bits = solver->bits;
    solver->extra = 0;
    if (!size || height < size)
        return !size;
    const size_t words = words_for(size, bits), column_words = words_for(height, bits);
    struct dense dense = {
        .size = size,
        .height = height,
        .words = bits == 1 && column_words <= 2 ? column_words : whole_lines(column_words),
    };
    uint64_t *rows = pncd_alloc(height * words * 8);
    dense.columns = pncd_zalloc(solver->g * dense.words * 8);
    dense.lower = pncd_zalloc(size * words * 8);
    dense.pivots = pncd_alloc(height * sizeof *dense.pivots);
    bool done = rows && dense.columns && dense.lower && dense.pivots &&
                echelon_init(&dense.upper, size, bits, size, size * (words + 2) / 2);
    if (done) {
        substitute_vectors(solver, &dense);
        done = factor(solver, &dense, rows) && substitute_symbols(solver, &dense) && solve_lower(solver, &dense) &&
               solve_upper(solver, &dense);
        solver->extra = dense.height - solver->loose_count;
    }
    solver->slots = MAX(solver->slots, solver->spare + size);
    echelon_free(&dense.upper);
    pncd_free(dense.pivots);
    pncd_free(dense.lower);
    pncd_free(dense.columns);
    pncd_free(rows);
    return done;
}
