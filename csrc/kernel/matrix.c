#include "matrix.h"

static size_t body_size(const pncd_code *code)
{
    const size_t words = has_makeups(code) ? words_for(code->g, code->scalar_bits) : (code->symbol_size + 7) / 8;
    return whole_lines(words) * 8;
}

static size_t present_size(size_t g)
{
    return (words_for(2 * g, 1) + 1) * 8;
}

INLINE uint8_t *body_of(const struct matrix *matrix, const struct matrix_row *row)
{
    return matrix->bodies + row->body * matrix->body_size;
}

void matrix_free(struct matrix *matrix)
{
    pncd_free(matrix->vectors.words);
    pncd_free(matrix->bodies);
    pncd_free(matrix->present);
    pncd_free(matrix->repairs);
    pncd_free(matrix->spans);
    pncd_free(matrix->rows);
    *matrix = (struct matrix){.store = matrix->store};
}

size_t matrix_footprint(const pncd_code *code)
{
    const size_t vector = words_for(code->g, code->scalar_bits) * 8;
    return code->g * (sizeof(struct matrix_row) + 2 * sizeof(uint16_t) + body_size(code) + vector) +
           present_size(code->g);
}

static bool matrix_init(struct matrix *matrix)
{
    const size_t g = matrix->store->code.g;
    matrix->body_size = body_size(&matrix->store->code);
    matrix->rows = pncd_zalloc(g * sizeof *matrix->rows);
    matrix->spans = pncd_alloc((g + PIVOT_SLACK) * sizeof *matrix->spans);
    matrix->repairs = pncd_zalloc((g + PIVOT_SLACK) * sizeof *matrix->repairs);
    matrix->present = pncd_zalloc(present_size(g));
    matrix->bodies = matrix->body_size <= SIZE_MAX / g ? pncd_alloc(g * matrix->body_size) : NULL;
    matrix->vectors.limit = matrix->store->vectors.limit;
    if (!matrix->rows || !matrix->spans || !matrix->repairs || !matrix->present || !matrix->bodies) {
        matrix_free(matrix);
        return false;
    }
    for (size_t pivot = 0; pivot < g + PIVOT_SLACK; pivot++)
        matrix->spans[pivot] = NO_ROW;
    return true;
}

/* Returns the substitutions that it took. */
INLINE size_t insert(struct matrix *matrix, struct matrix_row moving, uint32_t pivot, uint32_t span,
                     const uint32_t bits)
{
    const pncd_code *code = &matrix->store->code;
    add_function *const add = arithmetic_for(bits)->add;
    uint16_t repairs = 0;
    for (size_t count = 0;; count++) {
        struct matrix_row holder = matrix->rows[pivot];
        uint32_t holder_span = (uint32_t)matrix->spans[pivot];
        if (holder_span > span) {
            matrix->rows[pivot] = moving;
            matrix->spans[pivot] = (int16_t)span;
            SWAP(matrix->repairs[pivot], repairs);
            if (holder_span == NO_ROW) {
                add_scalar(matrix->present, pivot, 1, 1);
                add_scalar(matrix->present, pivot + code->g, 1, 1);
                return count;
            }
            SWAP(holder, moving);
            SWAP(holder_span, span);
        }
        struct row row = {matrix->vectors.words + moving.at, pivot, span};
        const struct row by = {matrix->vectors.words + holder.at, pivot, holder_span};
        const bool one_word = bits == 1 && span <= 64;
        const uint8_t multiple = one_word ? row_reduce_word(&row, &by, code) : row_reduce(&row, &by, code);
        add(body_of(matrix, &moving), body_of(matrix, &holder), multiple, matrix->body_size);
        pivot = row.pivot;
        span = row.span;
        moving.substitutions++;
    }
}

bool matrix_catch_up(struct matrix *matrix, uint32_t count)
{
    struct store *store = matrix->store;
    struct arena *vectors = &matrix->vectors;
    if (!store_sift(store) || (!matrix->rows && !matrix_init(matrix)))
        return false;
    if (matrix->count >= count)
        return true;
    if (!arena_reserve(vectors, store->vectors.capacity - vectors->used))
        return false;
    memcpy(vectors->words + vectors->used, store->vectors.words + vectors->used,
           (store->vectors.used - vectors->used) * 8);
    vectors->used = store->vectors.used;
    for (const uint32_t bits = store->code.scalar_bits; matrix->count < count; matrix->count++) {
        const struct arrival *arrival = &store->arrivals[matrix->count];
        const struct matrix_row row = {.at = arrival->at, .body = (uint16_t)matrix->count};
        void *body = memset(body_of(matrix, &row), 0, matrix->body_size);
        if (has_makeups(&store->code))
            add_scalar(body, matrix->count, 1, bits);
        else
            arrival_symbol(store, arrival, body);
        const size_t substitutions = bits == 1 ? insert(matrix, row, arrival->pivot, arrival->span, 1)
                                               : insert(matrix, row, arrival->pivot, arrival->span, 8);
        store->stats->recoding_operations += has_makeups(&store->code) ? 0 : substitutions;
    }
    return true;
}

/* Adds up the vectors, and lists the bodies and their scalars. Returns how many rows it took. */
INLINE size_t gather(const struct matrix *matrix, const struct row *multiples, uint32_t room, uint64_t *sum,
                     const uint8_t **bodies, uint8_t *scalars, const uint32_t bits)
{
    const pncd_code *code = &matrix->store->code;
    const uint32_t g = code->g, origin = multiples->pivot, per_word = 64 / bits;
    const struct matrix held = *matrix; /* so that no store can change it */
    size_t count = 0;
    for (uint32_t i = 0, first = 0; first < multiples->span; i++, first += per_word) {
        uint64_t word = multiples->scalars[i], low = 0, high = 0;
        if (bits == 1)
            word &= get_bits(held.present, origin + first, 64);
        while (word) {
            const uint32_t at = lowest_scalar(word, bits), distance = first + at, pivot = wrap(origin + distance, g);
            const uint8_t scalar = bits == 1 ? 1 : (uint8_t)(word >> 8 * at);
            word = bits == 1 ? word & (word - 1) : word ^ (uint64_t)scalar << 8 * at;
            const struct matrix_row *row = &held.rows[pivot];
            const struct row vector = {held.vectors.words + row->at, pivot, (uint32_t)held.spans[pivot]};
            if (distance + vector.span > room)
                continue;
            if (bits == 1 && vector.span <= 64 && distance + vector.span <= g) {
                low ^= *vector.scalars << at;
                high ^= *vector.scalars >> 1 >> (63 - at);
            } else {
                row_add_to(sum, origin, &(struct row){vector.scalars, pivot, vector.span}, scalar, code);
            }
            if (bits == 8)
                scalars[count] = scalar;
            bodies[count++] = body_of(&held, row);
        }
        sum[i] ^= low;
        sum[i + 1] ^= high;
    }
    return count;
}

void matrix_mix(const struct matrix *matrix, const struct row *multiples, uint32_t room, struct mix *mix)
{
    const pncd_code *code = &matrix->store->code;
    const uint32_t bits = code->scalar_bits;
    uint64_t *const sum = mix->vector.scalars;
    const uint8_t *bodies[MAX_G];
    uint8_t scalars[MAX_G];
    const size_t count = bits == 1 ? gather(matrix, multiples, room, sum, bodies, scalars, 1)
                                   : gather(matrix, multiples, room, sum, bodies, scalars, 8);
    mix->vector.pivot = multiples->pivot;
    mix->vector.span = MIN(room, code->g);
    row_trim(&mix->vector, code); /* It is not zero, since the rows are independent. */
    const uint8_t inverse = gf_inverse[scalar_at(sum, 0, bits)];
    if (inverse != 1) {
        multiply(sum, sum, inverse, mix->vector.span);
        multiply(scalars, scalars, inverse, count);
    }
    arithmetic_for(bits)->sum(mix->body, bodies, scalars, count, matrix->body_size);
    matrix->store->stats->recoding_operations += has_makeups(code) ? 0 : count;
}
