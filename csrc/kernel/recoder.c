/* Recoding. A batch's vectors are made first, since its packets are padded to the widest. */
#include "decoder.h"
#include "mixes.h"
#include "packet.h"

enum {
    /* A hybrid packet is news if the next hop lacks one of its rows, and it costs by its rows too. So its range is
     * chosen to hold about this many, in percent of the width. After a hop with 30% loss, 98% are then innovative. */
    HYBRID_ROWS = 125,
    HYBRID_WIDTHS = 3, /* the most that its range may be, while rows are few */
    /* It goes to the least repaired of this many places. With one, a quarter of the packets are wasted when
     * symbols arrive in order; more than four gain nothing. */
    HYBRID_CHOICES = 4,
    /* One in this many of a generation's arrivals counts as late; see arrivals_to_mix. */
    LATE_PART = 32,
};

struct request {
    pncd_decoder *decoder;
    struct matrix *matrix;
    uint32_t g, mu, delta, max_width;
    uint32_t room; /* a row fits in a packet if its span and its distance from the anchor come to no more */
    uint32_t anchor_count;
    uint16_t anchors[MAX_G + LIST_SLACK]; /* the pivots of the rows that are narrow enough to send, in order */
};

/* The row at `anchor`, plus random multiples of those in the `range` pivots after it that fit. */
struct recipe {
    uint32_t anchor, range;
    bool passive;
};

struct survey {
    uint32_t rows, repairs;
};

typedef int16_t eight __attribute__((vector_size(2 * PIVOT_SLACK), aligned(2), may_alias));
typedef uint16_t eight_counts __attribute__((vector_size(2 * PIVOT_SLACK), aligned(2), may_alias));

/* The sum of eight counts, modulo 2^16. */
INLINE uint32_t total(eight_counts counts)
{
    uint64_t halves[2];
    memcpy(halves, &counts, sizeof counts);
    return (uint32_t)((halves[0] + halves[1]) * UINT64_C(0x0001000100010001) >> 48);
}

/* Counts the rows that a recipe can take in, and their repairs. Then gives each one more, if `repair`. The count of
 * repairs overflows only long after every row has had hundreds, when it no longer matters where the next goes. */
INLINE struct survey survey(const struct request *request, struct recipe recipe, const bool repair)
{
    const uint32_t g = request->g;
    const eight steps = {0, 1, 2, 3, 4, 5, 6, 7};
    eight_counts rows = {0}, repairs = {0};
    /* Up to the end of the circle, and then on from its start. */
    for (uint32_t distance = 0, pivot = recipe.anchor; distance <= recipe.range; distance += g - pivot, pivot = 0) {
        const eight *spans = (const eight *)(request->matrix->spans + pivot);
        eight_counts *repaired = (eight_counts *)(request->matrix->repairs + pivot);
        const uint32_t count = MIN(g - pivot, recipe.range + 1 - distance), last = (count - 1) / PIVOT_SLACK;
        /* From the far end, whose register alone has pivots to leave out. */
        eight too_wide = (int16_t)(request->room + 1 - distance - last * PIVOT_SLACK) - steps;
        eight limit = too_wide & (steps < (int16_t)(count - last * PIVOT_SLACK));
        for (size_t i = last + 1; i--; limit = too_wide += PIVOT_SLACK) {
            const eight_counts fits = (eight_counts)(spans[i] < limit); /* -1 or 0 */
            rows -= fits;
            repairs += repaired[i] & fits;
            if (repair)
                repaired[i] -= fits;
        }
    }
    return (struct survey){total(rows), total(repairs)};
}

static void list_anchors(struct request *request)
{
    const eight bit = {1, 2, 4, 8, 16, 32, 64, 128}, *spans = (const eight *)request->matrix->spans;
    const int16_t too_wide = (int16_t)(request->max_width + 2);
    uint8_t narrow[MAX_G / 8];
    for (uint32_t i = 0; i < (request->g + 7) / 8; i++)
        narrow[i] = (uint8_t)total((eight_counts)((spans[i] < too_wide) & bit));
    request->anchor_count = (uint32_t)vector_list(narrow, request->g, 1, 0, NO_WRAP, request->anchors, NULL);
}

/* The next of a sequence of anchors, any run of which is evenly spread. Returns its place in the list. */
static uint32_t next_anchor(const struct request *request)
{
    return scale_fraction(request->decoder->phase += GOLDEN_STEP, request->anchor_count);
}

/* The first anchor from `pivot` on. There must be one. */
static uint32_t first_anchor(const struct request *request, uint32_t pivot)
{
    for (;; pivot = wrap(pivot + 1, request->g)) {
        const uint64_t near = get_bits(request->matrix->present, pivot, 64) | (uint64_t)1 << 63;
        pivot = wrap(pivot + lowest_scalar(near, 1), request->g);
        if ((uint32_t)request->matrix->spans[pivot] <= request->max_width + 1)
            return pivot;
    }
}

static bool take_passive(const struct request *request, uint32_t pivot, struct recipe *recipe)
{
    struct matrix_row *row = &request->matrix->rows[pivot];
    if (row->substitutions < request->mu)
        return false;
    row->substitutions = 0;
    *recipe = (struct recipe){.anchor = pivot, .passive = true};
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
    for (uint32_t tried = 0; tried < count && count >= request->mu; tried++) {
        *recipe = (struct recipe){request->anchors[wrap(start + tried, count)], request->delta - 1, false};
        if (survey(request, *recipe, false).rows >= request->mu)
            return true;
    }
    return false;
}

static bool choose_window(const struct request *request, struct recipe *recipe)
{
    *recipe = (struct recipe){request->anchors[next_anchor(request)], request->decoder->store.code.width, false};
    return true;
}

static bool choose_dense(const struct request *request, struct recipe *recipe)
{
    *recipe = (struct recipe){request->anchors[next_anchor(request)], request->max_width, false};
    return true;
}

static bool choose_hybrid(const struct request *request, struct recipe *recipe)
{
    const uint32_t g = request->g, width = request->decoder->store.code.width;
    const uint32_t enough = MIN(HYBRID_ROWS * width * g / 100 / request->anchor_count, HYBRID_WIDTHS * width);
    const uint32_t range = MIN(MAX(enough, request->delta), request->max_width);
    struct survey best = {.rows = 0, .repairs = 1}; /* worse than any */
    for (int choice = 0; choice < HYBRID_CHOICES; choice++) {
        /* Centred, so that the ends of a run of rows are repaired too. */
        const uint32_t centre = request->anchors[next_anchor(request)];
        const struct recipe tried = {first_anchor(request, wrap(centre + g - range / 2, g)), range, false};
        const struct survey found = survey(request, tried, false);
        if ((uint64_t)found.repairs * best.rows < (uint64_t)best.repairs * found.rows) {
            best = found;
            *recipe = tried;
        }
    }
    /* Passive rows cluster where pivots collided. Sent only in their turn, they stay evenly spread. */
    if (!take_passive(request, recipe->anchor, recipe))
        survey(request, *recipe, true);
    return true;
}

static void follow(const struct request *request, const struct recipe *recipe, struct mix *mix)
{
    uint64_t scalars[MAX_WORDS];
    const struct row multiples = {scalars, recipe->anchor, MIN(recipe->range, request->max_width) + 1};
    row_draw(&multiples, request->decoder->store.code.scalar_bits, &request->decoder->random);
    matrix_mix(request->matrix, &multiples, request->room, mix);
}

/* `mixes` has room for `count`, and `memory` for as many bodies, each followed by `words` for its vector. */
static bool make_batch(const struct request *request, enum pncd_kind kind, size_t count, struct mix *mixes,
                       uint8_t *memory, size_t words, pncd_batch *batch)
{
    static bool (*const choose[])(const struct request *, struct recipe *) = {
        [PNCD_PASSIVE] = choose_passive, [PNCD_ACTIVE] = choose_active, [PNCD_WINDOW] = choose_window,
        [PNCD_HYBRID] = choose_hybrid,   [PNCD_DENSE] = choose_dense,
    };
    const pncd_code *code = &request->decoder->store.code;
    const size_t body_size = request->matrix->body_size;
    size_t made = 0, passive = 0, widths = 0, passive_widths = 0;
    uint32_t widest = 0;
    for (struct recipe recipe; made < count && request->anchor_count && choose[kind](request, &recipe); made++) {
        struct mix *mix = &mixes[made];
        mix->body = memory + made * (body_size + words * 8);
        mix->vector.scalars = memset(mix->body + body_size, 0, words * 8);
        follow(request, &recipe, mix);
        const uint32_t width = mix->vector.span - 1;
        widest = MAX(widest, width);
        widths += width;
        passive += recipe.passive;
        passive_widths += recipe.passive ? width : 0;
    }
    if (!batch_init(batch, code, made, widest))
        return false;
    batch->passive = passive;
    batch->active = made - passive;
    batch->passive_width = passive_widths;
    batch->active_width = widths - passive_widths;
    for (size_t i = 0; i < made; i++)
        mixes[i].symbol = packet_write(code, batch->packets + i * batch->size, &mixes[i].vector, widest);
    mixes_write_symbols(&request->decoder->store, mixes, made);
    return true;
}

/* The last arrivals find so few free pivots that they are reduced round most of the circle, and leave half of all
 * arrivals in every makeup. A relay at work passes them on and soon has full rank, so hybrid packets do without them.
 * A caller that wants more packets than such a relay does gets the whole span. */
static uint32_t arrivals_to_mix(pncd_decoder *decoder, enum pncd_kind kind, size_t count)
{
    const uint32_t g = decoder->store.code.g, rank = decoder->store.rank, late = g / LATE_PART;
    if (kind != PNCD_HYBRID || rank <= g - late || rank == g || count > 2 * late - decoder->mixed_late)
        return rank;
    decoder->mixed_late += (uint32_t)count;
    return g - late;
}

bool pncd_recode(pncd_decoder *decoder, size_t count, enum pncd_kind kind, uint32_t mu, uint32_t delta,
                 uint32_t max_width, pncd_batch *batch)
{
    const pncd_code *code = &decoder->store.code;
    if (!matrix_catch_up(&decoder->matrix, arrivals_to_mix(decoder, kind, count)))
        return false;
    struct request request;
    request.decoder = decoder;
    request.matrix = &decoder->matrix;
    request.g = code->g;
    request.mu = MAX(mu, 1);
    request.delta = MIN(MAX(delta, 1), request.g);
    request.max_width = MIN(max_width, request.g - 1);
    /* A packet as wide as the generation takes any row. */
    request.room = request.max_width == request.g - 1 ? 2 * request.g : request.max_width + 1;
    list_anchors(&request);

    const size_t words = whole_lines(words_for(request.max_width + 1, code->scalar_bits) + 1);
    const size_t each = decoder->matrix.body_size + words * 8, with_mix = each + sizeof(struct mix);
    uint8_t *memory = count <= SIZE_MAX / with_mix ? pncd_alloc(count * with_mix) : NULL;
    if (!memory)
        return false;
    const bool done = make_batch(&request, kind, count, (struct mix *)(memory + count * each), memory, words, batch);
    pncd_free(memory);
    return done;
}
