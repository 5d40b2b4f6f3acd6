/* Decoding a generation that comes in one call.
 *
 * Nobody can ask for the rank in between, so the solver may find it on its way, and may read the symbols
 * where they are. That saves the rank test and a copy. It is done only for narrow packets over GF(2), where
 * all of decoding costs a few times what those two do, so that a call stays light for each packet.
 */
#include "decoder.h"
#include "packet.h"

enum {
    MOST_SPAN = 257,
    HEADERS_AHEAD = 8, /* packets; each header is in a cache line of its own */
};

size_t pncd_whole_count(const pncd_decoder *decoder, size_t count)
{
    const size_t g = decoder->code.g;
    return decoder->rank || decoder->code.scalar_bits != 1 || count < g ? 0 : MIN(count, g + MOST_EXTRA);
}

/* Replaces each packet by its symbol. */
static bool read_vectors(pncd_decoder *decoder, const uint8_t **packets, const size_t *sizes, size_t count)
{
    struct arena *vectors = &decoder->vectors;
    for (size_t i = 0; i < count; i++) {
        uint64_t scalars[MAX_WORDS];
        struct row row = {.scalars = scalars};
        __builtin_prefetch(packets[MIN(i + HEADERS_AHEAD, count - 1)]);
        packets[i] = packet_read(&decoder->code, packets[i], sizes[i], &row);
        if (!packets[i] || row.span == 1 || row.span > MOST_SPAN || !arena_reserve(vectors, words_for(row.span, 1)))
            return false;
        record_arrival(decoder, (uint32_t)i, &row);
    }
    return true;
}

size_t pncd_add_whole(pncd_decoder *decoder, const uint8_t **packets, const size_t *sizes, size_t count)
{
    count = pncd_whole_count(decoder, count);
    if (!count)
        return 0;
    const size_t read = read_vectors(decoder, packets, sizes, count) ? solve(decoder, count, packets) : 0;
    if (!read) {
        decoder->vectors.used = 0;
        return 0;
    }
    decoder->finished = true;
    decoder->unsifted = (uint32_t)read;
    decoder->stats->innovative = decoder->rank = decoder->code.g;
    decoder->stats->dependent += read - decoder->rank;
    return read;
}

bool sift(pncd_decoder *decoder)
{
    if (!decoder->unsifted)
        return true;
    struct echelon echelon;
    if (!echelon_init_bordered(&echelon, &decoder->code))
        return false;
    bool innovative[MAX_G + MOST_EXTRA];
    enum pncd_verdict verdict = PNCD_INNOVATIVE;
    for (uint32_t i = 0; i < decoder->unsifted && verdict != PNCD_NO_MEMORY; i++) {
        const struct row row = arrival_row(decoder, &decoder->arrivals[i]);
        verdict = echelon_add(&echelon, &decoder->code, &row, NULL);
        innovative[i] = verdict == PNCD_INNOVATIVE;
    }
    echelon_free(&echelon);
    if (verdict == PNCD_NO_MEMORY)
        return false;
    for (uint32_t i = 0, kept = 0; i < decoder->unsifted; i++)
        if (innovative[i])
            decoder->arrivals[kept++] = decoder->arrivals[i];
    decoder->unsifted = 0;
    return true;
}
