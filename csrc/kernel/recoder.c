/* Recoding. A batch's vectors are made first, since its packets are padded to the widest. */
#include "decoder.h"
#include "packet.h"

enum {
    /* A hybrid packet takes in the pivots of this many widths. After a hop with 30% loss, 95% of the packets
     * are innovative with one width and over 99% with two. */
    HYBRID_WIDTHS = 2,
    /* It goes to the least repaired of this many places. With one, a quarter of the packets are wasted when
     * symbols arrive in order; more than four gain nothing. */
    HYBRID_CHOICES = 4,
};

struct request {
    pncd_decoder *decoder;
    struct matrix_row *rows;
    uint32_t g, mu, delta, max_width;
    uint32_t anchor_count;
    uint16_t anchors[MAX_G]; /* the pivots of the rows that are narrow enough to send, in order */
};

/* The row at `anchor`, plus random multiples of those in the `range` pivots after it. */
struct recipe {
    uint64_t random;
    uint16_t anchor, range;
    bool passive;
    struct row sum;
};

/* Lists the pivots of the rows that a packet can take in. A packet as wide as the generation takes any. */
static uint32_t list_rows(const struct request *request, uint32_t anchor, uint32_t range, uint16_t *pivots)
{
    const uint32_t g = request->g, room = request->max_width == g - 1 ? 2 * g : request->max_width + 1;
    uint32_t count = 0;
    for (uint32_t distance = 0; distance <= range; distance++) {
        const uint32_t pivot = wrap(anchor + distance, g);
        pivots[count] = (uint16_t)pivot;
        count += distance + request->rows[pivot].span <= room;
    }
    return count;
}

/* The next of a sequence of anchors, any run of which is evenly spread. Returns its place in the list. */
static uint32_t next_anchor(const struct request *request)
{
    return scale_fraction(request->decoder->phase += GOLDEN_STEP, request->anchor_count);
}

static bool combination(const struct request *request, uint32_t anchor, uint32_t range, struct recipe *recipe)
{
    *recipe = (struct recipe){
        .random = random_next(&request->decoder->random), .anchor = (uint16_t)anchor, .range = (uint16_t)range};
    return true;
}

static bool take_passive(const struct request *request, uint32_t pivot, struct recipe *recipe)
{
    if (request->rows[pivot].substitutions < request->mu)
        return false;
    request->rows[pivot].substitutions = 0;
    *recipe = (struct recipe){.anchor = (uint16_t)pivot, .passive = true};
    return true;
}

static bool choose_passive(const struct request *request, struct recipe *recipe)
{
    const uint32_t count = request->anchor_count, start = next_anchor(request);
    for (uint32_t tried = 0; tried < count; tried++)
        if (take_passive(request, request->anchors[wrap(start + tried, count)], recipe))
            return true;
    return false;
}

static bool choose_active(const struct request *request, struct recipe *recipe)
{
    const uint32_t count = request->anchor_count, start = next_anchor(request);
    uint16_t pivots[MAX_G];
    for (uint32_t tried = 0; tried < count && count >= request->mu; tried++) {
        const uint32_t anchor = request->anchors[wrap(start + tried, count)];
        if (list_rows(request, anchor, request->delta - 1, pivots) >= request->mu)
            return combination(request, anchor, request->delta - 1, recipe);
    }
    return false;
}

static bool choose_window(const struct request *request, struct recipe *recipe)
{
    return combination(request, request->anchors[next_anchor(request)], request->decoder->store.code.width, recipe);
}

static bool choose_dense(const struct request *request, struct recipe *recipe)
{
    return combination(request, request->anchors[next_anchor(request)], request->max_width, recipe);
}

static bool choose_hybrid(const struct request *request, struct recipe *recipe)
{
    const uint32_t g = request->g, width = request->decoder->store.code.width;
    const uint32_t range = MIN(MAX(HYBRID_WIDTHS * width, request->delta), request->max_width);
    uint16_t pivots[MAX_G];
    uint32_t best = 0;
    uint64_t fewest = UINT64_MAX;
    for (int choice = 0; choice < HYBRID_CHOICES; choice++) {
        /* Centred, so that the ends of a run of rows are repaired too. */
        uint32_t anchor = wrap(request->anchors[next_anchor(request)] + g - range / 2, g);
        while (request->rows[anchor].span > request->max_width + 1)
            anchor = wrap(anchor + 1, g);
        const uint32_t count = list_rows(request, anchor, range, pivots);
        uint64_t repairs = 0;
        for (uint32_t i = 0; i < count; i++)
            repairs += request->rows[pivots[i]].repairs;
        if ((repairs = repairs * MAX_G / count) < fewest) {
            fewest = repairs;
            best = anchor;
        }
    }
    /* Passive rows cluster where pivots collided. Sent only in their turn, they stay evenly spread. */
    if (take_passive(request, best, recipe))
        return true;
    for (uint32_t i = list_rows(request, best, range, pivots); i--;)
        request->rows[pivots[i]].repairs++;
    return combination(request, best, range, recipe);
}

/* The rows of a recipe whose scalars are not zero. */
static uint32_t draw(const struct request *request, const struct recipe *recipe, uint16_t *pivots, uint8_t *scalars)
{
    const uint32_t bits = request->decoder->store.code.scalar_bits;
    const uint32_t rows = list_rows(request, recipe->anchor, recipe->range, pivots);
    uint64_t random = recipe->random;
    uint32_t count = 1;
    scalars[0] = 1;
    for (uint32_t i = 1; i < rows; i++) {
        pivots[count] = pivots[i];
        scalars[count] = (uint8_t)(random_next(&random) >> (64 - bits));
        count += scalars[count] != 0;
    }
    return count;
}

/* `vector` is zero. The sum is not, since the rows are independent. */
static void sum_vectors(const struct request *request, struct recipe *recipe, uint64_t *vector)
{
    const pncd_code *code = &request->decoder->store.code;
    uint16_t pivots[MAX_G];
    uint8_t scalars[MAX_G];
    for (uint32_t i = draw(request, recipe, pivots, scalars); i--;) {
        const struct row row = matrix_vector(&request->decoder->matrix, &request->rows[pivots[i]], pivots[i]);
        row_add_to(vector, recipe->anchor, &row, scalars[i], code);
    }
    recipe->sum = (struct row){vector, recipe->anchor, request->max_width + 1};
    row_trim(&recipe->sum, code);
}

static void write_packet(const struct request *request, const struct recipe *recipe, uint8_t *packet, uint32_t width)
{
    const pncd_code *code = &request->decoder->store.code;
    const struct row *sum = &recipe->sum;
    uint16_t pivots[MAX_G];
    uint8_t scalars[MAX_G];
    const uint8_t *symbols[MAX_G];
    const uint32_t count = draw(request, recipe, pivots, scalars);
    for (uint32_t i = 0; i < count; i++)
        symbols[i] = matrix_symbol(&request->decoder->matrix, &request->rows[pivots[i]]);
    const uint8_t inverse = gf_inverse[scalar_at(sum->scalars, 0, code->scalar_bits)];
    if (inverse != 1) {
        multiply(sum->scalars, sum->scalars, inverse, sum->span);
        multiply(scalars, scalars, inverse, count);
    }
    uint8_t *symbol = packet_write(code, packet, sum, width);
    arithmetic_for(code->scalar_bits)->sum(symbol, symbols, scalars, count, code->symbol_size);
    request->decoder->store.stats->recoding_operations += count;
}

/* `recipes` and `vectors` have room for `count`. */
static bool make_batch(const struct request *request, enum pncd_kind kind, size_t count, struct recipe *recipes,
                       uint64_t *vectors, pncd_batch *batch)
{
    static bool (*const choose[])(const struct request *, struct recipe *) = {
        [PNCD_PASSIVE] = choose_passive,
        [PNCD_ACTIVE] = choose_active,
        [PNCD_WINDOW] = choose_window,
        [PNCD_HYBRID] = choose_hybrid,
        [PNCD_DENSE] = choose_dense,
    };
    const pncd_code *code = &request->decoder->store.code;
    const size_t words = words_for(request->max_width + 1, code->scalar_bits);
    size_t made = 0;
    uint32_t widest = 0;
    for (; made < count && request->anchor_count && choose[kind](request, &recipes[made]); made++) {
        sum_vectors(request, &recipes[made], memset(vectors + made * words, 0, words * 8));
        widest = MAX(widest, recipes[made].sum.span - 1);
    }
    if (!batch_init(batch, code, made, widest))
        return false;
    for (size_t i = 0; i < made; i++) {
        write_packet(request, &recipes[i], batch->packets + i * batch->size, widest);
        *(recipes[i].passive ? &batch->passive : &batch->active) += 1;
        *(recipes[i].passive ? &batch->passive_width : &batch->active_width) += recipes[i].sum.span - 1;
    }
    return true;
}

bool pncd_recode(pncd_decoder *decoder, size_t count, enum pncd_kind kind, uint32_t mu, uint32_t delta,
                 uint32_t max_width, pncd_batch *batch)
{
    if (!matrix_catch_up(&decoder->matrix))
        return false;
    struct request request;
    request.decoder = decoder;
    request.rows = decoder->matrix.rows;
    request.g = decoder->store.code.g;
    request.mu = MAX(mu, 1);
    request.delta = MIN(MAX(delta, 1), request.g);
    request.max_width = MIN(max_width, request.g - 1);
    uint32_t anchors = 0;
    for (uint32_t pivot = 0; pivot < request.g; pivot++) {
        request.anchors[anchors] = (uint16_t)pivot;
        anchors += request.rows[pivot].span <= request.max_width + 1;
    }
    request.anchor_count = anchors;

    const size_t each = sizeof(struct recipe) + words_for(request.max_width + 1, decoder->store.code.scalar_bits) * 8;
    struct recipe *recipes = count <= SIZE_MAX / each ? pncd_alloc(count * each) : NULL;
    const bool done = recipes && make_batch(&request, kind, count, recipes, (uint64_t *)(recipes + count), batch);
    pncd_free(recipes);
    return done;
}
