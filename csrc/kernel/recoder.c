/* Recoding, from the paper's decoding matrix: one row for each pivot, reduced round the circle.
 *
 * The matrix is a second copy of the packets, brought up to date when a recoded packet is asked for. Of two
 * rows with one pivot it keeps the narrower. Each substitution then shortens a row, so reduction always ends.
 */
#include "decoder.h"
#include "packet.h"

enum {
    NO_ROW = UINT16_MAX,
    /* A hybrid packet takes in the pivots of this many widths. On a chain with 30% loss a hop, 95% of the
     * packets are innovative with one width and over 99% with two. */
    HYBRID_WIDTHS = 2,
    /* It goes to the least repaired of this many places. With one, a quarter of the packets are wasted when
     * symbols arrive in order; more than four gain nothing. */
    HYBRID_CHOICES = 4,
};

/* Row i began as arrival i, and stays in the place of that arrival's vector and in symbol i. */
struct held {
    uint16_t pivot, span;
    uint16_t substitutions; /* since it was last handed out */
    uint16_t repairs;       /* the hybrid packets that could have taken it in */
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
    uint16_t range;  /* of the pivots of the other rows, after the anchor; 0 for the anchor alone */
    bool passive;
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
        struct held *held = &recoder->rows[index];
        held->pivot = (uint16_t)row.pivot;
        held->span = (uint16_t)row.span;
        held->substitutions++;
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
        recoder->rows[recoder->count] = (struct held){arrival->pivot, arrival->span, 0, 0};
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

struct request {
    uint32_t mu, delta, max_width;
    uint32_t anchor_count;
    uint16_t anchors[MAX_G]; /* the pivots of the rows that are narrow enough to send, in order */
};

/* The next of a sequence of anchors, any run of which is evenly spread. Returns its place in the list. */
static uint32_t next_anchor(struct recoder *recoder, const struct request *request)
{
    return scale_fraction(recoder->phase += GOLDEN_STEP, request->anchor_count);
}

static bool take_passive(struct held *row, const struct request *request, struct recipe *recipe)
{
    if (row->substitutions < request->mu || row->span - 1u > request->max_width)
        return false;
    row->substitutions = 0;
    *recipe = (struct recipe){.anchor = row->pivot, .passive = true};
    return true;
}

static bool choose_passive(pncd_decoder *decoder, const struct request *request, struct recipe *recipe)
{
    struct recoder *recoder = decoder->recoder;
    for (uint32_t tried = 0; tried < recoder->count; tried++) {
        struct held *row = &recoder->rows[recoder->next_passive];
        recoder->next_passive = wrap(recoder->next_passive + 1, recoder->count);
        if (take_passive(row, request, recipe))
            return true;
    }
    return false;
}

static struct recipe combination(pncd_decoder *decoder, uint32_t anchor, uint32_t range)
{
    return (struct recipe){random_next(&decoder->recoder->random), (uint16_t)anchor,
                           (uint16_t)MIN(range, decoder->code.g - 1), false};
}

static bool choose_active(pncd_decoder *decoder, const struct request *request, struct recipe *recipe)
{
    const uint32_t count = request->anchor_count, start = next_anchor(decoder->recoder, request);
    for (uint32_t tried = 0; tried < count; tried++) {
        const uint32_t anchor = request->anchors[wrap(start + tried, count)];
        uint32_t rows = 0;
        for (uint32_t distance = 0; distance < request->delta && rows < request->mu; distance++)
            rows += row_within(decoder, anchor, distance, request->max_width) != NO_ROW;
        if (rows >= request->mu) {
            *recipe = combination(decoder, anchor, request->delta - 1);
            return true;
        }
    }
    return false;
}

static bool choose_window(pncd_decoder *decoder, const struct request *request, struct recipe *recipe)
{
    *recipe = combination(decoder, request->anchors[next_anchor(decoder->recoder, request)], decoder->code.width);
    return true;
}

/* How often the rows from `anchor` on were repaired, as a mean in 256ths. */
static uint32_t repairs_from(const pncd_decoder *decoder, uint32_t anchor, uint32_t range, uint32_t max_width)
{
    size_t rows = 0, repairs = 0;
    for (uint32_t distance = 0; distance <= range; distance++) {
        const uint32_t index = row_within(decoder, anchor, distance, max_width);
        rows += index != NO_ROW;
        repairs += index != NO_ROW ? decoder->recoder->rows[index].repairs : 0;
    }
    return (uint32_t)(256 * repairs / rows);
}

static bool choose_hybrid(pncd_decoder *decoder, const struct request *request, struct recipe *recipe)
{
    struct recoder *recoder = decoder->recoder;
    const uint32_t g = decoder->code.g, max_width = request->max_width;
    const uint32_t range = MIN(MAX(HYBRID_WIDTHS * decoder->code.width, request->delta), MIN(max_width, g - 1));
    uint32_t anchor = 0, fewest = UINT32_MAX;
    for (int i = 0; i < HYBRID_CHOICES; i++) {
        /* Centred, so that the ends of a run of rows are repaired too. */
        uint32_t start = wrap(request->anchors[next_anchor(recoder, request)] + g - range / 2, g);
        while (row_within(decoder, start, 0, max_width) == NO_ROW)
            start = wrap(start + 1, g);
        const uint32_t repairs = repairs_from(decoder, start, range, max_width);
        if (repairs < fewest) {
            fewest = repairs;
            anchor = start;
        }
    }
    /* Passive rows cluster where pivots collided. Sent only in their turn, they stay evenly spread. */
    if (take_passive(&recoder->rows[recoder->by_pivot[anchor]], request, recipe))
        return true;
    for (uint32_t distance = 0; distance <= range; distance++) {
        const uint32_t index = row_within(decoder, anchor, distance, max_width);
        if (index != NO_ROW)
            recoder->rows[index].repairs++;
    }
    *recipe = combination(decoder, anchor, range);
    return true;
}

bool pncd_recode(pncd_decoder *decoder, size_t count, enum pncd_kind kind, uint32_t mu, uint32_t delta,
                 uint32_t max_width, pncd_batch *batch)
{
    static bool (*const choose[])(pncd_decoder *, const struct request *, struct recipe *) = {
        [PNCD_PASSIVE] = choose_passive,
        [PNCD_ACTIVE] = choose_active,
        [PNCD_WINDOW] = choose_window,
        [PNCD_HYBRID] = choose_hybrid,
    };
    struct recipe *recipes = count <= SIZE_MAX / sizeof *recipes ? pncd_alloc(count * sizeof *recipes) : NULL;
    if (!recipes || !catch_up(decoder)) {
        pncd_free(recipes);
        return false;
    }
    const uint32_t g = decoder->code.g;
    struct request request;
    request.mu = MAX(mu, 1);
    request.delta = MIN(MAX(delta, 1), g);
    request.max_width = max_width = MIN(max_width, g - 1);
    request.anchor_count = 0;
    for (uint32_t pivot = 0; pivot < g; pivot++) {
        request.anchors[request.anchor_count] = (uint16_t)pivot;
        request.anchor_count += row_within(decoder, pivot, 0, max_width) != NO_ROW;
    }

    size_t made = 0, passive = 0, passive_width = 0, total_width = 0;
    uint32_t widest = 0;
    for (; made < count && request.anchor_count && choose[kind](decoder, &request, &recipes[made]); made++) {
        const uint32_t width = combine(decoder, recipes[made], max_width, NULL, 0);
        widest = MAX(widest, width);
        total_width += width;
        passive += recipes[made].passive;
        passive_width += recipes[made].passive ? width : 0;
    }
    const bool done = batch_init(batch, &decoder->code, made, widest);
    for (size_t i = 0; done && i < made; i++)
        combine(decoder, recipes[i], max_width, batch->packets + i * batch->size, widest);
    batch->passive = passive;
    batch->active = made - passive;
    batch->passive_width = passive_width;
    batch->active_width = total_width - passive_width;
    pncd_free(recipes);
    return done;
}
