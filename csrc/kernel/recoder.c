/* Recoding, from the paper's decoding matrix: one row for each pivot, reduced round the circle.
 *
 * The matrix is a second copy of the packets, brought up to date when a recoded packet is asked for. Of two
 * rows with one pivot it keeps the narrower. Each substitution then shortens a row, so reduction always ends.
 */
#include "decoder.h"
#include "packet.h"

enum { NO_ROW = UINT16_MAX };

/* Row i began as arrival i, and stays in the place of that arrival's vector and in symbol i. */
struct held {
    uint16_t pivot, span;
    uint16_t substitutions; /* since it was last handed out */
};

struct recoder {
    uint32_t count;
    struct held *rows;
    uint16_t *by_pivot;
    uint8_t *symbols;
    struct arena vectors;
    uint64_t random, phase;
    uint32_t next_passive; /* the row where the search for a passive packet goes on */
};

/* All that is needed to make a packet, and to make it again once the batch's width is known. */
struct recipe {
    uint64_t random;
    uint16_t anchor; /* the pivot of the first row */
    uint16_t range;  /* of the pivots of the other rows, after the anchor */
};

void recoder_free(struct recoder *recoder)
{
    if (!recoder)
        return;
    pncd_free(recoder->vectors.words);
    pncd_free(recoder->symbols);
    pncd_free(recoder->by_pivot);
    pncd_free(recoder->rows);
    pncd_free(recoder);
}

size_t recoder_footprint(const pncd_code *code)
{
    return code->g * (sizeof(struct held) + sizeof(uint16_t) + code->symbol_size +
                      words_for(code->g, code->scalar_bits) * 8);
}

static struct recoder *recoder_new(const pncd_decoder *decoder)
{
    const size_t g = decoder->code.g;
    uint64_t seed = ~decoder->seed; /* so that an encoder with the same seed draws other scalars */
    struct recoder *recoder = pncd_zalloc(sizeof *recoder);
    if (!recoder)
        return NULL;
    recoder->rows = pncd_alloc(g * sizeof *recoder->rows);
    recoder->by_pivot = pncd_alloc(g * sizeof *recoder->by_pivot);
    recoder->symbols = pncd_alloc(g * decoder->code.symbol_size);
    recoder->vectors.limit = decoder->vectors.limit;
    recoder->random = random_next(&seed);
    recoder->phase = random_next(&seed);
    if (!recoder->rows || !recoder->by_pivot || !recoder->symbols) {
        recoder_free(recoder);
        return NULL;
    }
    memset(recoder->by_pivot, 0xFF, g * sizeof *recoder->by_pivot);
    return recoder;
}

INLINE struct row held_row(const pncd_decoder *decoder, uint32_t index)
{
    const struct recoder *recoder = decoder->recoder;
    return (struct row){recoder->vectors.words + decoder->arrivals[index].at, recoder->rows[index].pivot,
                        recoder->rows[index].span};
}

INLINE uint8_t *held_symbol(const pncd_decoder *decoder, uint32_t index)
{
    return decoder->recoder->symbols + (size_t)index * decoder->code.symbol_size;
}

static void insert(pncd_decoder *decoder, uint16_t index)
{
    const pncd_code *code = &decoder->code;
    struct recoder *recoder = decoder->recoder;
    for (;;) {
        uint16_t *holder = &recoder->by_pivot[recoder->rows[index].pivot];
        if (*holder == NO_ROW || recoder->rows[*holder].span > recoder->rows[index].span) {
            uint16_t displaced = *holder;
            *holder = index;
            if ((index = displaced) == NO_ROW)
                return;
        }
        struct row row = held_row(decoder, index), by = held_row(decoder, *holder);
        uint8_t multiple = row_reduce(&row, &by, code);
        add_multiple(code->scalar_bits, held_symbol(decoder, index), held_symbol(decoder, *holder), multiple,
                     code->symbol_size);
        recoder->rows[index] =
            (struct held){(uint16_t)row.pivot, (uint16_t)row.span, (uint16_t)(recoder->rows[index].substitutions + 1)};
        decoder->stats->recoding_operations++;
    }
}

static bool catch_up(pncd_decoder *decoder)
{
    if (!decoder->recoder && !(decoder->recoder = recoder_new(decoder)))
        return false;
    struct recoder *recoder = decoder->recoder;
    struct arena *vectors = &recoder->vectors;
    if (recoder->count == decoder->rank)
        return true;
    if (!arena_reserve(vectors, decoder->vectors.capacity - vectors->used))
        return false;
    memcpy(vectors->words + vectors->used, decoder->vectors.words + vectors->used,
           (decoder->vectors.used - vectors->used) * 8);
    vectors->used = decoder->vectors.used;
    for (; recoder->count < decoder->rank; recoder->count++) {
        const struct arrival *arrival = &decoder->arrivals[recoder->count];
        recoder->rows[recoder->count] = (struct held){arrival->pivot, arrival->span, 0};
        arrival_symbol(decoder, arrival, held_symbol(decoder, recoder->count));
        insert(decoder, (uint16_t)recoder->count);
    }
    return true;
}

/* The row whose pivot is `distance` after `anchor`, if a packet that starts there can take it in. */
INLINE uint32_t row_within(const pncd_decoder *decoder, uint32_t anchor, uint32_t distance, uint32_t max_width)
{
    const uint32_t g = decoder->code.g, index = decoder->recoder->by_pivot[wrap(anchor + distance, g)];
    if (index == NO_ROW || (max_width < g - 1 && distance + decoder->recoder->rows[index].span - 1 > max_width))
        return NO_ROW;
    return index;
}

/* Works out a recipe's vector and returns its width. Given a packet, writes that too, padded to `width`. */
static uint32_t combine(pncd_decoder *decoder, struct recipe recipe, uint32_t max_width, uint8_t *packet,
                        uint32_t width)
{
    const pncd_code *code = &decoder->code;
    const uint32_t bits = code->scalar_bits;
    uint64_t vector[MAX_WORDS];
    const uint8_t *symbols[MAX_G];
    uint8_t scalars[MAX_G];
    size_t count = 0;
    struct row sum = {vector, recipe.anchor, max_width + 1};
    memset(vector, 0, words_for(sum.span, bits) * 8);
    for (uint32_t distance = 0; distance <= recipe.range; distance++) {
        const uint32_t index = row_within(decoder, recipe.anchor, distance, max_width);
        if (index == NO_ROW)
            continue;
        const uint8_t scalar = distance ? (uint8_t)(random_next(&recipe.random) >> (64 - bits)) : 1;
        if (!scalar)
            continue;
        const struct row row = held_row(decoder, index);
        row_add_to(vector, recipe.anchor, &row, scalar, code);
        symbols[count] = held_symbol(decoder, index);
        scalars[count++] = scalar;
    }
    row_trim(&sum, code); /* never to nothing: the rows are independent */
    if (packet) {
        const uint8_t inverse = gf_inverse[scalar_at(vector, 0, bits)];
        if (inverse != 1) {
            multiply(vector, vector, inverse, sum.span);
            multiply(scalars, scalars, inverse, count);
        }
        arithmetic_for(bits)->sum(packet_write(code, packet, &sum, width), symbols, scalars, count, code->symbol_size);
        decoder->stats->recoding_operations += count;
    }
    return sum.span - 1;
}

static bool choose_passive(struct recoder *recoder, uint32_t mu, uint32_t max_width, struct recipe *recipe)
{
    for (uint32_t tried = 0; tried < recoder->count; tried++) {
        struct held *row = &recoder->rows[recoder->next_passive];
        recoder->next_passive = wrap(recoder->next_passive + 1, recoder->count);
        if (row->substitutions >= mu && row->span - 1u <= max_width) {
            row->substitutions = 0;
            *recipe = (struct recipe){.anchor = row->pivot};
            return true;
        }
    }
    return false;
}

/* The pivots of the rows that are narrow enough to send, in order. */
static uint32_t list_anchors(const pncd_decoder *decoder, uint32_t max_width, uint16_t *anchors)
{
    uint32_t count = 0;
    for (uint32_t pivot = 0; pivot < decoder->code.g; pivot++)
        if (row_within(decoder, pivot, 0, max_width) != NO_ROW)
            anchors[count++] = (uint16_t)pivot;
    return count;
}

static bool has_rows(const pncd_decoder *decoder, uint32_t anchor, uint32_t range, uint32_t max_width, uint32_t mu)
{
    uint32_t rows = 0;
    for (uint32_t distance = 0; distance <= range && rows < mu; distance++)
        rows += row_within(decoder, anchor, distance, max_width) != NO_ROW;
    return rows >= mu;
}

struct request {
    enum pncd_kind kind;
    uint32_t mu, delta, max_width;
    uint32_t anchor_count;
    uint16_t anchors[MAX_G];
};

static bool choose_active(pncd_decoder *decoder, const struct request *request, struct recipe *recipe)
{
    struct recoder *recoder = decoder->recoder;
    const uint32_t count = request->anchor_count, g = decoder->code.g;
    const uint32_t start = scale_fraction(recoder->phase += GOLDEN_STEP, count);
    const uint32_t delta = MIN(request->delta, g) - 1, window = MIN(MAX(decoder->code.width, delta), g - 1);
    *recipe = (struct recipe){random_next(&recoder->random), request->anchors[start], (uint16_t)window};
    if (request->kind != PNCD_ACTIVE)
        return true;
    recipe->range = (uint16_t)delta;
    for (uint32_t tried = 0; tried < count; tried++) {
        recipe->anchor = request->anchors[wrap(start + tried, count)];
        if (has_rows(decoder, recipe->anchor, delta, request->max_width, request->mu))
            return true;
    }
    return false;
}

bool pncd_recode(pncd_decoder *decoder, size_t count, enum pncd_kind kind, uint32_t mu, uint32_t delta,
                 uint32_t max_width, pncd_batch *batch)
{
    struct recipe *recipes = count <= SIZE_MAX / sizeof *recipes ? pncd_alloc(count * sizeof *recipes) : NULL;
    if (!recipes || !catch_up(decoder)) {
        pncd_free(recipes);
        return false;
    }
    struct request request;
    request.kind = kind;
    request.mu = MAX(mu, 1);
    request.delta = MAX(delta, 1);
    request.max_width = max_width = MIN(max_width, decoder->code.g - 1);
    request.anchor_count = list_anchors(decoder, max_width, request.anchors);

    size_t made = 0, passive = 0, widths[2] = {0, 0};
    if (kind == PNCD_PASSIVE || kind == PNCD_HYBRID)
        while (made < count && choose_passive(decoder->recoder, request.mu, max_width, &recipes[made]))
            passive = ++made;
    if (kind != PNCD_PASSIVE && request.anchor_count)
        while (made < count && choose_active(decoder, &request, &recipes[made]))
            made++;

    uint32_t widest = 0;
    for (size_t i = 0; i < made; i++) {
        uint32_t width = combine(decoder, recipes[i], max_width, NULL, 0);
        widths[i >= passive] += width;
        widest = MAX(widest, width);
    }
    const bool done = batch_init(batch, &decoder->code, made, widest);
    for (size_t i = 0; done && i < made; i++)
        combine(decoder, recipes[i], max_width, batch->packets + i * batch->size, widest);
    batch->passive = passive;
    batch->active = made - passive;
    batch->passive_width = widths[0];
    batch->active_width = widths[1];
    pncd_free(recipes);
    return done;
}
