#include "decoder.h"

#include "encoder.h"
#include "packet.h"

pncd_decoder *pncd_decoder_new(const pncd_code *code, uint8_t *symbols, pncd_stats *stats, uint64_t seed)
{
    pncd_decoder *decoder = pncd_alloc(sizeof *decoder);
    if (!decoder)
        return NULL;
    const size_t g = code->g, words = words_for(g, code->scalar_bits);
    *decoder = (pncd_decoder){
        .code = *code,
        .stats = stats,
        .symbols = symbols,
        .arrivals = pncd_alloc((g + MOST_EXTRA) * sizeof *decoder->arrivals),
        .tenants = pncd_zalloc(g * sizeof *decoder->tenants),
        .known = pncd_zalloc(words * 8),
        .vectors = {.limit = (g + MOST_EXTRA) * words},
    };
    seed = ~seed; /* so that an encoder with the same seed draws other scalars */
    decoder->random = random_next(&seed);
    decoder->phase = random_next(&seed);
    if (decoder->arrivals && decoder->tenants && decoder->known &&
        arena_reserve(&decoder->vectors, (g + MOST_EXTRA) * words_for(code->width + 1, code->scalar_bits)))
        return decoder;
    pncd_decoder_free(decoder);
    return NULL;
}

void pncd_decoder_free(pncd_decoder *decoder)
{
    matrix_free(decoder->matrix);
    echelon_free(&decoder->echelon);
    pncd_free(decoder->vectors.words);
    pncd_free(decoder->known);
    pncd_free(decoder->tenants);
    pncd_free(decoder->arrivals);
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

static uint32_t vacancy(pncd_decoder *decoder)
{
    while (decoder->tenants[decoder->first_vacancy])
        decoder->first_vacancy++;
    return decoder->first_vacancy;
}

static void lodge(pncd_decoder *decoder, uint32_t index, uint32_t place, const uint8_t *symbol)
{
    memcpy(symbol_at(decoder, place), symbol, decoder->code.symbol_size);
    decoder->arrivals[index].place = (uint16_t)place;
    decoder->tenants[place] = (uint16_t)(index + 1);
}

static void keep(pncd_decoder *decoder, const struct row *row, const uint8_t *symbol)
{
    const uint32_t bits = decoder->code.scalar_bits, index = decoder->rank++;
    record_arrival(decoder, index, row);
    decoder->stats->innovative++;
    if (row->span > 1) {
        lodge(decoder, index, vacancy(decoder), symbol);
        return;
    }
    if (decoder->tenants[row->pivot])
        lodge(decoder, decoder->tenants[row->pivot] - 1u, vacancy(decoder), symbol_at(decoder, row->pivot));
    lodge(decoder, index, row->pivot, symbol);
    add_scalar(decoder->known, row->pivot, (uint8_t)((1u << bits) - 1), bits);
    decoder->stats->uncoded++;
}

/* Lets the memory work on a copy while the vector is being reduced. */
INLINE void prefetch_copy(const uint8_t *to, const uint8_t *from, size_t size)
{
    enum { MOST = 2048 }; /* bytes; the processor follows a longer run by itself */
    for (size_t i = 0; i < MIN(size, MOST); i += CACHE_LINE) {
        __builtin_prefetch(from + i, 0, 2);
        __builtin_prefetch(to + i, 0, 2);
    }
}

static enum pncd_verdict judge(pncd_decoder *decoder, const struct row *row, const uint8_t *symbol)
{
    const pncd_code *code = &decoder->code;
    if (decoder->rank == code->g)
        return PNCD_DEPENDENT;
    if (!arena_reserve(&decoder->vectors, words_for(row->span, code->scalar_bits)))
        return PNCD_NO_MEMORY;
    /* Uncoded symbols that come before any coded packet need no row: `known` keeps them out of all later ones. */
    if (row->span == 1 && decoder->stats->uncoded == decoder->rank)
        return scalar_at(decoder->known, row->pivot, code->scalar_bits) ? PNCD_DEPENDENT : PNCD_INNOVATIVE;
    if (!decoder->echelon.heads && !echelon_init_bordered(&decoder->echelon, code))
        return PNCD_NO_MEMORY;
    prefetch_copy(symbol_at(decoder, vacancy(decoder)), symbol, code->symbol_size);
    return echelon_add(&decoder->echelon, code, row, decoder->stats->uncoded ? decoder->known : NULL);
}

enum pncd_verdict pncd_add(pncd_decoder *decoder, const uint8_t *packet, size_t size)
{
    const pncd_code *code = &decoder->code;
    uint64_t scalars[MAX_WORDS];
    struct row row = {.scalars = scalars};
    const uint8_t *symbol = packet_read(code, packet, size, &row);
    if (!symbol) {
        decoder->stats->malformed++;
        return PNCD_MALFORMED;
    }
    const enum pncd_verdict verdict = judge(decoder, &row, symbol);
    if (verdict == PNCD_DEPENDENT)
        decoder->stats->dependent++;
    if (verdict == PNCD_INNOVATIVE) {
        keep(decoder, &row, symbol);
        if (decoder->rank == code->g)
            echelon_free(&decoder->echelon);
    }
    return verdict;
}

static size_t add_whole_strided(pncd_decoder *decoder, const uint8_t *first, size_t size, size_t stride, size_t count)
{
    if (!count)
        return 0;
    const uint8_t *packets[MAX_G + MOST_EXTRA];
    size_t sizes[MAX_G + MOST_EXTRA];
    for (size_t i = 0; i < count; i++) {
        packets[i] = first + i * stride;
        sizes[i] = size;
    }
    return pncd_add_whole(decoder, packets, sizes, count);
}

size_t pncd_add_many(pncd_decoder *decoder, const uint8_t *packets, size_t size, size_t stride, size_t count)
{
    size_t read = add_whole_strided(decoder, packets, size, stride, pncd_whole_count(decoder, count));
    for (; read < count && decoder->rank < decoder->code.g; read++) {
        const uint8_t *packet = packets + read * stride;
        /* Plain symbols come in order and are only copied, so nothing else would hide the wait for memory. */
        if (decoder->stats->uncoded == decoder->rank && read + 2 < count && decoder->rank + 2 < decoder->code.g)
            prefetch_copy(symbol_at(decoder, decoder->rank + 2), packet + 2 * stride, decoder->code.symbol_size);
        if (pncd_add(decoder, packet, size) == PNCD_NO_MEMORY)
            break;
    }
    return read;
}

bool pncd_finish(pncd_decoder *decoder)
{
    if (!decoder->finished && decoder->rank == decoder->code.g)
        decoder->finished = decoder->stats->uncoded == decoder->rank || solve(decoder, decoder->rank, NULL);
    return decoder->finished;
}

void arrival_symbol(const pncd_decoder *decoder, const struct arrival *arrival, uint8_t *symbol)
{
    const struct row row = arrival_row(decoder, arrival);
    if (decoder->finished)
        decoder->stats->recoding_operations += encode_symbol(&decoder->code, decoder->symbols, &row, symbol);
    else
        memcpy(symbol, symbol_at(decoder, arrival->place), decoder->code.symbol_size);
}

size_t pncd_unpassed(const pncd_decoder *decoder)
{
    return decoder->rank - decoder->passed;
}

bool pncd_pass_on(pncd_decoder *decoder, size_t count, pncd_batch *batch)
{
    if (!sift(decoder))
        return false;
    const struct arrival *arrivals = decoder->arrivals + decoder->passed;
    uint32_t width = 0;
    count = MIN(count, pncd_unpassed(decoder));
    for (size_t i = 0; i < count; i++)
        width = MAX(width, arrivals[i].span - 1u);
    if (!batch_init(batch, &decoder->code, count, width))
        return false;
    for (size_t i = 0; i < count; i++) {
        const struct row row = arrival_row(decoder, &arrivals[i]);
        uint8_t *symbol = packet_write(&decoder->code, batch->packets + i * batch->size, &row, width);
        arrival_symbol(decoder, &arrivals[i], symbol);
    }
    decoder->passed += (uint32_t)count;
    return true;
}
