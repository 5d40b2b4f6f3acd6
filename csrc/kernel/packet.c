#include "packet.h"

const uint8_t *packet_read(const pncd_code *code, const uint8_t *packet, size_t size, struct row *row)
{
    if (size < PACKET_HEADER)
        return NULL;
    const uint32_t bits = code->scalar_bits;
    const uint32_t header = (uint32_t)packet[0] << 16 | (uint32_t)packet[1] << 8 | packet[2];
    const uint32_t pivot = header >> 12, width = header & 0xFFF;
    const size_t symbol = packet_symbol_offset(code, width);
    if (pivot >= code->g || width >= code->g || size != symbol + code->symbol_size)
        return NULL;
    if (width * bits % 8 && packet[symbol - 1] >> width * bits % 8)
        return NULL;

    uint64_t carry = 1;
    size_t left = width * bits;
    for (size_t i = 0; i < words_for(width + 1, bits); i++) {
        const uint8_t *at = packet + PACKET_HEADER + 8 * i;
        uint64_t word = 0;
        if (at + 8 <= packet + size)
            memcpy(&word, at, 8);
        else
            memcpy(&word, at, (left + 7) / 8);
        if (left < 64)
            word &= ((uint64_t)1 << left) - 1;
        left -= MIN(left, 64);
        row->scalars[i] = word << bits | carry;
        carry = word >> (64 - bits);
    }
    row->pivot = pivot;
    row->span = width + 1;
    row_trim(row, code);
    return packet + symbol;
}

uint8_t *packet_write(const pncd_code *code, uint8_t *packet, const struct row *row, uint32_t width)
{
    const uint32_t bits = code->scalar_bits, header = row->pivot << 12 | width;
    packet[0] = (uint8_t)(header >> 16);
    packet[1] = (uint8_t)(header >> 8);
    packet[2] = (uint8_t)header;
    uint8_t *const symbol = packet + packet_symbol_offset(code, width);
    size_t from = bits;
    for (uint8_t *at = packet + PACKET_HEADER; at < symbol; at += 8, from += 64) {
        uint64_t word = from < row->span * bits ? get_bits(row->scalars, from, MIN(64, row->span * bits - from)) : 0;
        if (at + 8 <= symbol + code->symbol_size) /* what spills into the symbol is overwritten by it */
            memcpy(at, &word, 8);
        else
            memcpy(at, &word, (size_t)(symbol - at));
    }
    return symbol;
}

bool batch_init(pncd_batch *batch, const pncd_code *code, size_t count, uint32_t width)
{
    size_t bytes;
    *batch = (pncd_batch){.size = packet_symbol_offset(code, width) + code->symbol_size, .count = count};
    if (!__builtin_mul_overflow(batch->size, count, &bytes))
        batch->packets = pncd_alloc(bytes);
    return batch->packets != NULL;
}
