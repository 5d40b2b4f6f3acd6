#include "matrix.h"

void matrix_free(struct matrix *matrix)
{
    pncd_free(matrix->vectors.words);
    pncd_free(matrix->symbols);
    pncd_free(matrix->rows);
    *matrix = (struct matrix){.store = matrix->store};
}

size_t matrix_footprint(const pncd_code *code)
{
    return code->g * (sizeof(struct matrix_row) + code->symbol_size + words_for(code->g, code->scalar_bits) * 8);
}

static bool matrix_init(struct matrix *matrix)
{
    const size_t g = matrix->store->code.g;
    matrix->rows = pncd_alloc(g * sizeof *matrix->rows);
    matrix->symbols = pncd_alloc(g * matrix->store->code.symbol_size);
    matrix->vectors.limit = matrix->store->vectors.limit;
    if (!matrix->rows || !matrix->symbols) {
        matrix_free(matrix);
        return false;
    }
    for (size_t pivot = 0; pivot < g; pivot++)
        matrix->rows[pivot] = (struct matrix_row){.span = NO_ROW};
    return true;
}

/* A row's substitutions go into its symbol in one sum, when it comes to rest or this many have gathered. */
enum { MOST_PENDING = 64 };

struct pending {
    size_t count;
    const uint8_t *symbols[MOST_PENDING];
    uint8_t scalars[MOST_PENDING];
};

static void settle(struct matrix *matrix, const struct matrix_row *row, struct pending *pending)
{
    if (!pending->count)
        return;
    uint8_t *symbol = matrix_symbol(matrix, row);
    pending->symbols[pending->count] = symbol;
    pending->scalars[pending->count] = 1;
    arithmetic_for(matrix->store->code.scalar_bits)
        ->sum(symbol, pending->symbols, pending->scalars, pending->count + 1, matrix->store->code.symbol_size);
    matrix->store->stats->recoding_operations += pending->count;
    pending->count = 0;
}

static void insert(struct matrix *matrix, struct matrix_row moving, uint32_t pivot)
{
    struct pending pending;
    pending.count = 0;
    for (;;) {
        struct matrix_row *holder = &matrix->rows[pivot];
        if (holder->span > moving.span) {
            const struct matrix_row displaced = *holder;
            settle(matrix, &moving, &pending);
            *holder = moving;
            if ((moving = displaced).span == NO_ROW)
                return;
        }
        struct row row = matrix_vector(matrix, &moving, pivot), by = matrix_vector(matrix, holder, pivot);
        pending.symbols[pending.count] = matrix_symbol(matrix, holder);
        pending.scalars[pending.count++] = row_reduce(&row, &by, &matrix->store->code);
        if (pending.count == MOST_PENDING - 1)
            settle(matrix, &moving, &pending);
        pivot = row.pivot;
        moving.span = (uint16_t)row.span;
        moving.substitutions++;
    }
}

bool matrix_catch_up(struct matrix *matrix)
{
    if (!store_sift(matrix->store) || (!matrix->rows && !matrix_init(matrix)))
        return false;
    struct arena *vectors = &matrix->vectors;
    if (matrix->count == matrix->store->rank)
        return true;
    if (!arena_reserve(vectors, matrix->store->vectors.capacity - vectors->used))
        return false;
    memcpy(vectors->words + vectors->used, matrix->store->vectors.words + vectors->used,
           (matrix->store->vectors.used - vectors->used) * 8);
    vectors->used = matrix->store->vectors.used;
    for (; matrix->count < matrix->store->rank; matrix->count++) {
        const struct arrival *arrival = &matrix->store->arrivals[matrix->count];
        const struct matrix_row row = {.span = arrival->span, .arrival = (uint16_t)matrix->count};
        arrival_symbol(matrix->store, arrival, matrix_symbol(matrix, &row));
        insert(matrix, row, arrival->pivot);
    }
    return true;
}
