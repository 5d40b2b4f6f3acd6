#include "plain.h"

static const uint8_t *times(uint8_t scalar)
{
    static uint8_t table[256][256];
    if (!table[1][1])
        for (unsigned a = 0; a < 256; a++)
            for (unsigned b = 0; b < 256; b++)
                for (unsigned x = a, y = b; y; y >>= 1, x = x << 1 ^ (x & 0x80 ? 0x11D : 0))
                    table[a][b] ^= (uint8_t)(y & 1 ? x : 0);
    return table[scalar];
}

void plain_add_multiple(uint8_t *row, const uint8_t *other, uint8_t scalar, size_t length)
{
    const uint8_t *product = times(scalar);
    for (size_t i = 0; scalar == 1 && i < length; i++)
        row[i] ^= other[i];
    for (size_t i = 0; scalar > 1 && i < length; i++)
        row[i] ^= product[other[i]];
}

size_t plain_parse(const pncd_code *code, const uint8_t *packet, size_t size, uint8_t *vector)
{
    if (size < 3)
        return 0;
    const size_t pivot = packet[0] * 16u + packet[1] / 16, width = packet[1] % 16 * 256u + packet[2];
    const size_t bytes = code->scalar_bits == 8 ? width : (width + 7) / 8;
    if (pivot >= code->g || width >= code->g || size != 3 + bytes + code->symbol_size)
        return 0;
    memset(vector, 0, code->g);
    vector[pivot] = 1;
    for (size_t i = 0; i < bytes * 8 / code->scalar_bits; i++) {
        const uint8_t scalar = code->scalar_bits == 8 ? packet[3 + i] : packet[3 + i / 8] >> i % 8 & 1;
        if (i < width)
            vector[(pivot + 1 + i) % code->g] = scalar;
        else if (scalar)
            return 0;
    }
    return 3 + bytes;
}

void plain_encode(const pncd_code *code, const uint8_t *data, const uint8_t *vector, uint8_t *symbol)
{
    memset(symbol, 0, code->symbol_size);
    for (size_t i = 0; i < code->g; i++)
        if (vector[i])
            plain_add_multiple(symbol, data + i * code->symbol_size, vector[i], code->symbol_size);
}

bool plain_insert(uint8_t *matrix, size_t g, uint8_t *vector)
{
    for (size_t i = 0; i < g; i++) {
        uint8_t *row = matrix + i * g;
        if (vector[i] && row[i]) {
            plain_add_multiple(vector + i, row + i, vector[i], g - i);
        } else if (vector[i]) {
            const uint8_t *inverse = memchr(times(vector[i]), 1, 256);
            plain_add_multiple(row, vector, (uint8_t)(inverse - times(vector[i])), g);
            return true;
        }
    }
    return false;
}
