/* Encoding. A small batch is summed straight from the data. A large one is sorted by pivot and run as a
 * program, in which a window of symbols slides once along the generation. */
#include "encoder.h"

#include "packet.h"
#include "tables.h"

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
    if (order == PNCD_RANDOM) {
        row->pivot = scale_fraction(random_next(&encoder->random), code->g);
    } else if (order == PNCD_SPREAD) {
        row->pivot = scale_fraction(encoder->phase += GOLDEN_STEP, code->g);
    } else {
        row->pivot = encoder->next_pivot;
        encoder->next_pivot = wrap(row->pivot + 1, code->g);
    }
    row->span = width + 1;
    row_draw(row, code->scalar_bits, &encoder->random);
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

/* A batch, sorted by pivot. The packets with one pivot form a list. Entries count from 1, so that 0 ends it. */
struct sorted {
    const pncd_code *code;
    const uint8_t *data;
    uint32_t span;
    uint32_t *heads, *next;
    uint64_t *vectors;
    size_t words; /* of each vector */
    uint8_t *symbols;
    size_t stride;
};

INLINE const uint8_t *source_symbol(const struct sorted *batch, uint32_t column)
{
    return batch->data + (size_t)wrap(column, batch->code->g) * batch->code->symbol_size;
}

/* These two write the batch's program and return the slots that it needs, or 0 if out of memory. */

static uint32_t slide_symbols(const struct sorted *batch, size_t count, struct program *program)
{
    const uint32_t span = batch->span, width = span - 1, columns = batch->code->g + width;
    if (!program_reserve(program, count + columns, count * span))
        return 0;
    /* Column c lives in slot c mod span, so the last column of one pivot replaces the pivot before. */
    for (uint32_t column = 0, slot = 0; column < columns; column++) {
        program_step(program, source_symbol(batch, column), slot, NULL);
        slot = wrap(slot + 1, span);
        for (uint32_t i = column < width ? 0 : batch->heads[column - width]; i--; i = batch->next[i]) {
            program_add_vector(program, batch->vectors + i * batch->words, span, slot, span);
            program_step(program, NULL, NO_SLOT, batch->symbols + i * batch->stride);
        }
    }
    return span;
}

static uint32_t slide_tables(const struct sorted *batch, size_t count, struct program *program)
{
    const uint32_t span = batch->span, g = batch->code->g, columns = g + span - 1;
    struct tables tables;
    /* A whole table enters before the packets that start in it, which keeps the kinds of step in long runs. */
    const uint32_t slots = tables_init(&tables, program, 0, span);
    if (!slots || !program_reserve(program, count + columns, count * table_sources(span)))
        return 0;
    for (uint32_t end = columns, first; end; end = first) {
        first = (end - 1) / TABLE_COLUMNS * TABLE_COLUMNS;
        for (uint32_t column = end; column-- > first;)
            tables_step(&tables, program, source_symbol(batch, column), column, NULL);
        for (uint32_t pivot = first; pivot < MIN(end, g); pivot++) {
            for (uint32_t i = batch->heads[pivot]; i--; i = batch->next[i]) {
                tables_add(&tables, program, batch->vectors + i * batch->words, 0, pivot, span);
                program_step(program, NULL, NO_SLOT, batch->symbols + i * batch->stride);
            }
        }
    }
    return slots;
}

static bool encode_sorted(pncd_encoder *encoder, const pncd_code *code, const uint8_t *data, enum pncd_order order,
                          uint32_t width, uint8_t *packets, size_t size, size_t count)
{
    const uint32_t g = code->g, span = width + 1, bits = code->scalar_bits;
    struct sorted batch = {
        .code = code,
        .data = data,
        .span = span,
        .heads = pncd_zalloc((g + count) * sizeof *batch.heads),
        .vectors = pncd_alloc(count * words_for(span, bits) * sizeof *batch.vectors),
        .words = words_for(span, bits),
        .symbols = packets + packet_symbol_offset(code, width),
        .stride = size,
    };
    struct program program = {.bits = bits};
    uint32_t slots = 0;
    if (batch.vectors && batch.heads) {
        batch.next = batch.heads + g;
        for (uint32_t i = 0; i < count; i++) {
            struct row row = {.scalars = batch.vectors + i * batch.words};
            draw(encoder, code, order, width, &row);
            encoder->operations += row_weight(&row, bits);
            packet_write(code, packets + i * size, &row, width);
            batch.next[i] = batch.heads[row.pivot];
            batch.heads[row.pivot] = i + 1;
        }
        const bool tabled = bits == 1 && tables_pay(g + width, count, count * span, span);
        slots = tabled ? slide_tables(&batch, count, &program) : slide_symbols(&batch, count, &program);
    }
    const bool done = slots && program_run(&(struct program *){&program}, 1, slots, code->symbol_size);
    program_free(&program);
    pncd_free(batch.vectors);
    pncd_free(batch.heads);
    return done;
}

size_t pncd_least_batch(const pncd_code *code, uint32_t width)
{
    return (LEAST_REUSE * (code->g + width) + width) / (width + 1);
}

void pncd_encoder_skip(pncd_encoder *encoder, const pncd_code *code, size_t coded, enum pncd_order order,
                       uint32_t width)
{
    uint64_t vector[MAX_WORDS];
    for (struct row row = {.scalars = vector}; coded--;) {
        draw(encoder, code, order, width, &row);
        encoder->operations += row_weight(&row, code->scalar_bits);
    }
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
        if (part < pncd_least_batch(code, width)) {
            encode_each(encoder, code, data, order, width, packet, batch->size, part);
        } else if (!encode_sorted(encoder, code, data, order, width, packet, batch->size, part)) {
            pncd_free(batch->packets);
            *encoder = before;
            return false;
        }
    }
    return true;
}
