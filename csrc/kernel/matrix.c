#include "matrix.h"

void matrix_free(struct matrix *matrix)
{
    if (!matrix)
        return;
    pncd_free(matrix->vectors.words);
    pncd_free(matrix->symbols);
    pncd_free(matrix->rows);
    pncd_free(matrix);
}

size_t matrix_footprint(const pncd_code *code)
{
    return code->g * (sizeof(struct matrix_row) + code->symbol_size + words_for(code->g, code->scalar_bits) * 8);
}

static struct matrix *matrix_new(const pncd_decoder *decoder)
{
    const size_t g = decoder->code.g;
    struct matrix *matrix = pncd_zalloc(sizeof *matrix);
    if (!matrix)
        return NULL;
    matrix->rows = pncd_alloc(g * sizeof *matrix->rows);
    matrix->symbols = pncd_alloc(g * decoder->code.symbol_size);
    matrix->vectors.limit = decoder->vectors.limit;
    if (!matrix->rows || !matrix->symbols) {
        matrix_free(matrix);
        return NULL;
    }
    for (size_t pivot = 0; pivot < g; pivot++)
        matrix->rows[pivot] = (struct matrix_row){.span = NO_ROW};
    return matrix;
}

/* A row's substitutions go into its symbol in one sum, when it comes to rest or this many have gathered. */
enum { MOST_PENDING = 64 };

struct pending {
    size_t count;
    const uint8_t *symbols[MOST_PENDING];
    uint8_t scalars[MOST_PENDING];
};

static void settle(pncd_decoder *decoder, const struct matrix_row *row, struct pending *pending)
{
    if (!pending->count)
        return;
    uint8_t *symbol = matrix_symbol(decoder, row);
    pending->symbols[pending->count] = symbol;
    pending->scalars[pending->count] = 1;
    arithmetic_for(decoder->code.scalar_bits)
        ->sum(symbol, pending->symbols, pending->scalars, pending->count + 1, decoder->code.symbol_size);
    decoder->stats->recoding_operations += pending->count;
    pending->count = 0;
}

static void insert(pncd_decoder *decoder, struct matrix_row moving, uint32_t pivot)
{
    struct pending pending;
    pending.count = 0;
    for (;;) {
        struct matrix_row *holder = &decoder->matrix->rows[pivot];
        if (holder->span > moving.span) {
            const struct matrix_row displaced = *holder;
            settle(decoder, &moving, &pending);
            *holder = moving;
            if ((moving = displaced).span == NO_ROW)
                return;
        }
        struct row row = matrix_vector(decoder, &moving, pivot), by = matrix_vector(decoder, holder, pivot);
        pending.symbols[pending.count] = matrix_symbol(decoder, holder);
        pending.scalars[pending.count++] = row_reduce(&row, &by, &decoder->code);
        if (pending.count == MOST_PENDING - 1)
            settle(decoder, &moving, &pending);
        pivot = row.pivot;
        moving.span = (uint16_t)row.span;
        moving.substitutions++;
    }
}

bool matrix_catch_up(pncd_decoder *decoder)
{
    if (!sift(decoder) || (!decoder->matrix && !(decoder->matrix = matrix_new(decoder))))
        return false;
    struct matrix *matrix = decoder->matrix;
    struct arena *vectors = &matrix->vectors;
    if (matrix->count == decoder->rank)
        return true;
    if (!arena_reserve(vectors, decoder->vectors.capacity - vectors->used))
        return false;
    memcpy(vectors->words + vectors->used, decoder->vectors.words + vectors->used,
           (decoder->vectors.used - vectors->used) * 8);
    vectors->used = decoder->vectors.used;
    for (; matrix->count < decoder->rank; matrix->count++) {
        const struct arrival *arrival = &decoder->arrivals[matrix->count];
        const struct matrix_row row = {.span = arrival->span, .arrival = (uint16_t)matrix->count};
        arrival_symbol(decoder, arrival, matrix_symbol(decoder, &row));
        insert(decoder, row, arrival->pivot);
    }
    return true;
}
