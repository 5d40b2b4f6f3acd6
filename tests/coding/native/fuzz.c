/* A libFuzzer target. Its input chooses a code and a path, and then is a script of packets and calls.
 *
 * Every verdict, every packet made and the decoded data are held against plain.c. One allocation may be made
 * to fail, after which the call is repeated. Link with -Wl,--wrap=posix_memalign.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "plain.h"

#define CHECK(condition)                                                                                               \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d, path %s: %s\n", __LINE__, pncd_path(), #condition), abort()))

enum { MOST_CALLS = 48, MOST_BYTES = 24000 };

static const uint8_t *input, *input_end;
static unsigned allocations_until_failure;
static pncd_code code;
static pncd_encoder encoder;
static pncd_decoder *decoder;
static pncd_stats stats;
static uint8_t *data, *matrix;

int __real_posix_memalign(void **block, size_t alignment, size_t size);
int __wrap_posix_memalign(void **block, size_t alignment, size_t size)
{
    if (allocations_until_failure && !--allocations_until_failure)
        return ENOMEM;
    return __real_posix_memalign(block, alignment, size);
}

static uint32_t byte(void)
{
    return input < input_end ? *input++ : 0;
}

static uint32_t below(uint32_t limit)
{
    const uint32_t high = byte();
    return (high << 8 | byte()) % limit;
}

static void add(const uint8_t *packet, size_t size)
{
    uint8_t vector[MAX_G];
    enum pncd_verdict verdict, expected = PNCD_MALFORMED;
    if (plain_parse(&code, packet, size, vector))
        expected = plain_insert(matrix, code.g, vector) ? PNCD_INNOVATIVE : PNCD_DEPENDENT;
    while ((verdict = pncd_add(decoder, packet, size)) == PNCD_NO_MEMORY)
        continue;
    CHECK(verdict == expected);
}

/* Any bytes at all, in a block of just their size. If they happen to be a packet, its symbol is made true. */
static void add_from_input(bool well_formed)
{
    const uint32_t pivot = below(well_formed ? code.g : 4096), width = below(well_formed ? code.g : 4096);
    const uint32_t header = pivot << 12 | width, given = byte(), scalars = (width * code.scalar_bits + 7) / 8;
    const size_t right = 3 + scalars + code.symbol_size, size = well_formed || byte() % 2 ? right : below(right + 9);
    uint8_t *packet = calloc(size, 1), vector[MAX_G];
    for (size_t i = 0; i < size && i < 3 + MIN(given, scalars); i++)
        packet[i] = (uint8_t)(i < 3 ? header >> (16 - 8 * i) : byte());
    if (well_formed && width * code.scalar_bits % 8)
        packet[2 + scalars] &= (uint8_t)((1 << width % 8) - 1);
    const size_t symbol = plain_parse(&code, packet, size, vector);
    if (symbol)
        plain_encode(&code, data, vector, packet + symbol);
    add(packet, size);
    free(packet);
}

static void check_true(const uint8_t *packet, size_t size, uint8_t *vector)
{
    uint8_t expected[MOST_BYTES];
    const size_t symbol = plain_parse(&code, packet, size, vector);
    CHECK(symbol);
    plain_encode(&code, data, vector, expected);
    CHECK(!memcmp(packet + symbol, expected, code.symbol_size));
}

static void add_encoded(size_t uncoded, size_t coded, enum pncd_order order, uint32_t width, uint32_t lost_in_256)
{
    pncd_batch batch;
    uint8_t vector[MAX_G];
    uint64_t random = encoder.phase;
    while (!pncd_encode(&encoder, &code, data, uncoded, coded, order, width, &batch))
        continue;
    for (size_t i = 0; i < batch.count && stats.innovative < code.g; i++) {
        check_true(batch.packets + i * batch.size, batch.size, vector);
        if (random_next(&random) % 256 >= lost_in_256)
            add(batch.packets + i * batch.size, batch.size);
    }
    pncd_free(batch.packets);
}

/* About a generation in one call, which has a way of its own through the kernel. */
static void add_batch(void)
{
    pncd_batch batch;
    uint8_t vector[MAX_G];
    const uint32_t count = code.g + byte() % 32, order = byte() % 3, width = byte() % 2 ? code.width : below(code.g);
    while (!pncd_encode(&encoder, &code, data, 0, count, order, width, &batch))
        continue;
    for (uint32_t repeats = byte() % 8; repeats > 4; repeats--) {
        uint8_t *to = batch.packets + below(count) * batch.size;
        memmove(to, batch.packets + below(count) * batch.size, batch.size);
    }
    size_t read = 0, rank = stats.innovative, expected = 0;
    while (read < count && stats.innovative < code.g)
        read += pncd_add_many(decoder, batch.packets + read * batch.size, batch.size, batch.size, count - read);
    for (; expected < count && rank < code.g; expected++) {
        plain_parse(&code, batch.packets + expected * batch.size, batch.size, vector);
        rank += plain_insert(matrix, code.g, vector);
    }
    CHECK(read == expected && stats.innovative == rank);
    pncd_free(batch.packets);
}

static void relay(bool recode)
{
    pncd_batch batch;
    uint8_t vector[MAX_G];
    const uint32_t count = byte() % 12, kind = byte() % 5, mu = byte() % 16, delta = byte(), most = below(2 * code.g);
    while (!(recode ? pncd_recode(decoder, count, kind, mu, delta, most, &batch)
                    : pncd_pass_on(decoder, count, &batch)))
        continue;
    CHECK(batch.count <= count);
    CHECK(!recode || batch.size <= 3 + (most * code.scalar_bits + 7) / 8 + code.symbol_size);
    for (size_t i = 0; i < batch.count; i++) {
        check_true(batch.packets + i * batch.size, batch.size, vector);
        CHECK(!plain_insert(matrix, code.g, vector));
    }
    pncd_free(batch.packets);
}

static void follow_script(void)
{
    for (unsigned calls = 0; calls < MOST_CALLS && input < input_end; calls++) {
        const uint32_t call = byte() % 8;
        if (call < 3) {
            add_from_input(call < 2);
        } else if (call < 5) {
            relay(call == 4);
        } else if (call == 5) {
            pncd_finish(decoder);
        } else {
            const uint32_t uncoded = byte() % 4 ? 0 : below(code.g), coded = below(code.g / 2 + 2), order = byte() % 3;
            const uint32_t width = byte() % 4 ? code.width : below(code.g);
            add_encoded(uncoded, coded, order, width, byte());
        }
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    input = bytes;
    input_end = bytes + size;
    pncd_init();
    size_t paths = 0;
    while (pncd_path_name(paths))
        paths++;
    for (size_t path = byte() % paths; !pncd_use_path(path); path++)
        continue;

    const uint32_t shape = byte();
    code.scalar_bits = shape % 2 ? 8 : 1;
    code.g = 1 + below(shape & 6 ? 80 : shape % 2 ? 200 : 800);
    code.width = below(shape & 8 ? code.g : code.g / 8 + 1);
    code.symbol_size = 1 + below(MIN(700, MOST_BYTES / code.g));
    allocations_until_failure = byte();

    const size_t length = (size_t)code.g * code.symbol_size;
    uint64_t random = byte();
    uint8_t *symbols = malloc(length);
    data = malloc(length);
    matrix = calloc(code.g, code.g);
    for (size_t i = 0; i < length; i++)
        data[i] = (uint8_t)random_next(&random);
    stats = (pncd_stats){0};
    pncd_encoder_init(&encoder, random);
    while (!(decoder = pncd_decoder_new(&code, symbols, &stats, random)))
        continue;

    if ((shape & 48) == 48)
        add_batch();
    follow_script();
    while (stats.innovative < code.g)
        add_encoded(0, code.g, PNCD_SPREAD, code.width, 0);
    while (!pncd_finish(decoder))
        continue;
    CHECK(!memcmp(symbols, data, length));
    relay(true);

    pncd_decoder_free(decoder);
    free(matrix);
    free(data);
    free(symbols);
    return 0;
}
