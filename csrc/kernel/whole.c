/* Adding many packets in one call, and decoding at once a generation that comes whole.
 *
 * Nobody can ask for the rank in between, so the solver may find it on its way, and may read the symbols
 * where they are. That saves the rank test and a copy. It is done only for narrow packets over GF(2), where
 * all of decoding costs a few times what those two do, so that a call stays light for each packet.
 */
#include "decoder.h"
#include "packet.h"
#include "solve.h"

enum {
    MOST_SPAN = 257,
    HEADERS_AHEAD = 8, /* packets; each header is in a cache line of its own */
};

size_t pncd_whole_count(const pncd_decoder *decoder, size_t count)
{
    const size_t g = decoder->store.code.g;
    return decoder->store.rank || decoder->store.code.scalar_bits != 1 || count < g ? 0 : MIN(count, g + MOST_EXTRA);
}

/* Replaces each packet by its symbol. */
static bool read_vectors(struct store *store, const uint8_t **packets, const size_t *sizes, size_t count)
{
    struct arena *vectors = &store->vectors;
    for (size_t i = 0; i < count; i++) {
        uint64_t scalars[MAX_WORDS];
        struct row row = {.scalars = scalars};
        __builtin_prefetch(packets[MIN(i + HEADERS_AHEAD, count - 1)]);
        packets[i] = packet_read(&store->code, packets[i], sizes[i], &row);
        if (!packets[i] || row.span == 1 || row.span > MOST_SPAN || !arena_reserve(vectors, words_for(row.span, 1)))
            return false;
        record_arrival(store, (uint32_t)i, &row);
    }
    return true;
}

size_t pncd_add_whole(pncd_decoder *decoder, const uint8_t **packets, const size_t *sizes, size_t count)
{
    struct store *store = &decoder->store;
    count = pncd_whole_count(decoder, count);
    if (!count)
        return 0;
    const size_t read = read_vectors(store, packets, sizes, count) ? solve(store, count, packets) : 0;
    if (!read) {
        store->vectors.used = 0;
        return 0;
    }
    store->finished = true;
    store->unsifted = (uint32_t)read;
    store->stats->innovative = store->rank = store->code.g;
    store->stats->dependent += read - store->rank;
    return read;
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
    struct store *store = &decoder->store;
    size_t read = add_whole_strided(decoder, packets, size, stride, pncd_whole_count(decoder, count));
    for (; read < count && store->rank < store->code.g; read++) {
        const uint8_t *packet = packets + read * stride;
        /* Plain symbols come in order and are only copied, so nothing else would hide the wait for memory. */
        if (store->stats->uncoded == store->rank && read + 2 < count && store->rank + 2 < store->code.g)
            prefetch_copy(symbol_at(store, store->rank + 2), packet + 2 * stride, store->code.symbol_size);
        if (pncd_add(decoder, packet, size) == PNCD_NO_MEMORY)
            break;
    }
    return read;
}
