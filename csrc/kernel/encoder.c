/* Encoding. A small batch is summed straight from the data. A large one is sorted by pivot and run as a
 * program, in which a window of symbols slides once along the generation. */
#include "encoder.h"

#include "packet.h"
#include "program.h"

enum {
    LEAST_REUSE = 5,         /* packets whose spans cover a symbol; measured to be where sorting starts to pay */
    MOST_SCALARS = 1u << 21, /* in one program; bounds its memory */
};

void pncd_encoder_init(pncd_encoder *encoder, uint64_t seed)
{
    /* Mixed first, so that neighbouring seeds do not give one stream, shifted. */
    *encoder = (pncd_encoder){.random = random_next(&seed)};
    encoder->phase = random_next(&seed);
}

static void draw(pncd_encoder *encoder, const pncd_code *code, enum pncd_order order, uint32_t width, struct row *row)
{
    const uint32_t bits = code->scalar_bits;
    if (order == PNCD_RANDOM) {
        row->pivot = scale_fraction(random_next(&encoder->random), code->g);
    } else if (order == PNCD_SPREAD) {
        row->pivot = scale_fraction(encoder->phase += GOLDEN_STEP, code->g);
    } else {
        row->pivot = encoder->next_pivot;
        encoder->next_pivot = wrap(row->pivot + 1, code->g);
    }
    row->span = width + 1;
    const size_t words = words_for(row->span, bits);
    for (size_t i = 0; i < words; i++)
        row->scalars[i] = random_next(&encoder->random);
    row->scalars[words - 1] &= UINT64_MAX >> (words * 64 - row->span * bits);
    row->scalars[0] = row->scalars[0] >> bits << bits | 1;
}

size_t encode_symbol(const pncd_code *code, const uint8_t *data, const struct row *row, uint8_t *symbol)
{
    uint16_t columns[MAX_G + LIST_SLACK];
    uint8_t scalars[MAX_G + LIST_SLACK];
    const uint8_t *symbols[MAX_G];
    size_t count = vector_list(row->scalars, row->span, code->scalar_bits, row->pivot, code->g, columns, scalars);
    for (size_t i = 0; i < count; i++)
        symbols[i] = data + (size_t)columns[i] * code->symbol_size;
    arithmetic_for(code->scalar_bits)->sum(symbol, symbols, scalars, count, code->symbol_size);
    return count;
}

static void encode_each(pncd_encoder *encoder, const pncd_code *code, const uint8_t *data, enum pncd_order order,
                        uint32_t width, uint8_t *packets, size_t size, size_t count)
{
    uint64_t scalars[MAX_WORDS];
    struct row row = {.scalars = scalars};
    for (size_t i = 0; i < count; i++) {
        draw(encoder, code, order, width, &row);
        encoder->operations += encode_symbol(code, data, &row, packet_write(code, packets + i * size, &row, width));
    }
}

static bool encode_sorted(pncd_encoder *encoder, const pncd_code *code, const uint8_t *data, enum pncd_order order,
                          uint32_t width, uint8_t *packets, size_t size, size_t count)
{
    const uint32_t g = code->g, span = width + 1;
    const size_t words = words_for(span, code->scalar_bits), symbol_offset = packet_symbol_offset(code, width);
    struct program program = {.bits = code->scalar_bits};
    uint64_t *vectors = pncd_alloc(count * words * sizeof *vectors);
    /* The packets with one pivot form a list. Entries count from 1, so that 0 ends it. */
    uint32_t *heads = pncd_zalloc((g + count) * sizeof *heads);
    bool done = vectors && heads && program_reserve(&program, count + g + width, count * span);
    if (done) {
        uint32_t *next = heads + g;
        for (uint32_t i = 0; i < count; i++) {
            struct row row = {.scalars = vectors + i * words};
            draw(encoder, code, order, width, &row);
            packet_write(code, packets + i * size, &row, width);
            next[i] = heads[row.pivot];
            heads[row.pivot] = i + 1;
        }
        /* Column c lives in slot c mod span, so the last column of one pivot replaces the pivot before. */
        for (uint32_t column = 0, slot = 0; column < g + width; column++) {
            program_step(&program, data + (size_t)wrap(column, g) * code->symbol_size, slot, NULL);
            slot = wrap(slot + 1, span);
            for (uint32_t i = column < width ? 0 : heads[column - width]; i--; i = next[i]) {
                program_add_vector(&program, vectors + i * words, span, slot, span);
                program_step(&program, NULL, NO_SLOT, packets + i * size + symbol_offset);
            }
        }
        encoder->operations += program.source_count;
        done = program_run(&(struct program *){&program}, 1, span, code->symbol_size);
    }
    program_free(&program);
    pncd_free(heads);
    pncd_free(vectors);
    return done;
}

bool pncd_encode(pncd_encoder *encoder, const pncd_code *code, const uint8_t *data, size_t uncoded, size_t coded,
                 enum pncd_order order, uint32_t width, pncd_batch *batch)
{
    const pncd_encoder before = *encoder;
    if (!batch_init(batch, code, uncoded + coded, width))
        return false;
    uint8_t *packet = batch->packets;
    for (; uncoded; uncoded--, packet += batch->size) {
        uint64_t one = 1;
        const struct row row = {&one, encoder->next_uncoded++ % code->g, 1};
        memcpy(packet_write(code, packet, &row, width), data + (size_t)row.pivot * code->symbol_size,
               code->symbol_size);
    }
    for (size_t part; coded; coded -= part, packet += part * batch->size) {
        part = MIN(coded, MIN(MOST_SCALARS / (width + 1), 2 * MAX_G));
        if (part * (width + 1) < LEAST_REUSE * (code->g + width)) {
            encode_each(encoder, code, data, order, width, packet, batch->size, part);
        } else if (!encode_sorted(encoder, code, data, order, width, packet, batch->size, part)) {
            pncd_free(batch->packets);
            *encoder = before;
            return false;
        }
    }
    return true;
}
