#include "decoder.h"

#include "packet.h"
#include "solve.h"

pncd_decoder *pncd_decoder_new(const pncd_code *code, uint8_t *symbols, pncd_stats *stats, uint64_t seed)
{
    pncd_decoder *decoder = pncd_alloc(sizeof *decoder);
    if (!decoder)
        return NULL;
    const size_t g = code->g, words = words_for(g, code->scalar_bits);
    *decoder = (pncd_decoder){.matrix = {.store = &decoder->store}};
    struct store *store = &decoder->store;
    *store = (struct store){
        .code = *code,
        .stats = stats,
        .symbols = symbols,
        .arrivals = pncd_alloc((g + MOST_EXTRA) * sizeof *store->arrivals),
        .tenants = pncd_zalloc(g * sizeof *store->tenants),
        .known = pncd_zalloc(words * 8),
        .vectors = {.limit = (g + MOST_EXTRA) * words},
    };
    seed = ~seed; /* so that an encoder with the same seed draws other scalars */
    decoder->random = random_next(&seed);
    decoder->phase = random_next(&seed);
    if (store->arrivals && store->tenants && store->known &&
        arena_reserve(&store->vectors, (g + MOST_EXTRA) * words_for(code->width + 1, code->scalar_bits)))
        return decoder;
    pncd_decoder_free(decoder);
    return NULL;
}

void pncd_decoder_free(pncd_decoder *decoder)
{
    struct store *store = &decoder->store;
    matrix_free(&decoder->matrix);
    echelon_free(&decoder->echelon);
    pncd_free(store->vectors.words);
    pncd_free(store->known);
    pncd_free(store->tenants);
    pncd_free(store->arrivals);
    pncd_free(decoder);
}

size_t pncd_decoder_footprint(const pncd_code *code, bool recoding)
{
    enum { SMALL_PARTS = 4096 }; /* the structures themselves, and the headers of their blocks */
    const size_t g = code->g, vector = words_for(g, code->scalar_bits) * 8;
    const size_t arrivals = (g + MOST_EXTRA) * (sizeof(struct arrival) + vector);
    return SMALL_PARTS + g * (code->symbol_size + sizeof(uint16_t)) + arrivals + vector +
           echelon_footprint(code) + (recoding ? matrix_footprint(code) : 0);
}

static enum pncd_verdict judge(pncd_decoder *decoder, const struct row *row, const uint8_t *symbol)
{
    struct store *store = &decoder->store;
    const pncd_code *code = &store->code;
    if (store->rank == code->g)
        return PNCD_DEPENDENT;
    if (!arena_reserve(&store->vectors, words_for(row->span, code->scalar_bits)))
        return PNCD_NO_MEMORY;
    /* Uncoded symbols that come before any coded packet need no row: `known` keeps them out of all later ones. */
    if (row->span == 1 && store->stats->uncoded == store->rank)
        return scalar_at(store->known, row->pivot, code->scalar_bits) ? PNCD_DEPENDENT : PNCD_INNOVATIVE;
    if (!decoder->echelon.heads && !echelon_init_bordered(&decoder->echelon, code))
        return PNCD_NO_MEMORY;
    prefetch_copy(symbol_at(store, store_vacancy(store)), symbol, code->symbol_size);
    return echelon_add(&decoder->echelon, code, row, store->stats->uncoded ? store->known : NULL);
}

enum pncd_verdict pncd_add(pncd_decoder *decoder, const uint8_t *packet, size_t size)
{
    struct store *store = &decoder->store;
    const pncd_code *code = &store->code;
    uint64_t scalars[MAX_WORDS];
    struct row row = {.scalars = scalars};
    const uint8_t *symbol = packet_read(code, packet, size, &row);
    if (!symbol) {
        store->stats->malformed++;
        return PNCD_MALFORMED;
    }
    const enum pncd_verdict verdict = judge(decoder, &row, symbol);
    if (verdict == PNCD_DEPENDENT)
        store->stats->dependent++;
    if (verdict == PNCD_INNOVATIVE) {
        store_keep(store, &row, symbol);
        if (store->rank == code->g)
            echelon_free(&decoder->echelon);
    }
    return verdict;
}

bool pncd_finish(pncd_decoder *decoder)
{
    struct store *store = &decoder->store;
    if (!store->finished && store->rank == store->code.g)
        store->finished = store->stats->uncoded == store->rank || solve(store, store->rank, NULL);
    return store->finished;
}

size_t pncd_unpassed(const pncd_decoder *decoder)
{
    return decoder->store.rank - decoder->passed;
}

bool pncd_held(pncd_decoder *decoder, pncd_batch *batch)
{
    return store_copy_out(&decoder->store, 0, decoder->store.rank, batch);
}

bool pncd_pass_on(pncd_decoder *decoder, size_t count, pncd_batch *batch)
{
    count = MIN(count, pncd_unpassed(decoder));
    if (!store_copy_out(&decoder->store, decoder->passed, count, batch))
        return false;
    decoder->passed += (uint32_t)count;
    return true;
}
