/* The bytes of a coded packet: 12 bits of pivot, 12 of width, the scalars after the pivot's, the symbol. */
#pragma once

#include "vector.h"

enum { PACKET_HEADER = 3 };

INLINE size_t packet_symbol_offset(const pncd_code *code, uint32_t width)
{
    return PACKET_HEADER + (width * code->scalar_bits + 7) / 8;
}

/* Reads the vector into `row`, which has room for g scalars. Returns the symbol, or NULL if malformed. */
const uint8_t *packet_read(const pncd_code *code, const uint8_t *packet, size_t size, struct row *row);
/* Writes a vector whose first scalar is 1, padded to `width`. Returns where the symbol goes. */
uint8_t *packet_write(const pncd_code *code, uint8_t *packet, const struct row *row, uint32_t width);
/* Allocates `count` packets of one width. */
bool batch_init(pncd_batch *batch, const pncd_code *code, size_t count, uint32_t width);
