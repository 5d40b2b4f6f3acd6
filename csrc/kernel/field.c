#include "field.h"

enum { POLYNOMIAL = 0x11D };

_Alignas(CACHE_LINE) uint8_t gf_product[256][256];
uint8_t gf_inverse[256];
_Alignas(CACHE_LINE) uint8_t gf_nibbles[256][32];
uint64_t gf_matrix[256];

void gf_init(void)
{
    for (unsigned a = 0; a < 256; a++) {
        uint8_t *times = gf_product[a];
        uint64_t matrix = 0;
        for (unsigned bit = 0, power = a; bit < 8; bit++) {
            for (unsigned b = 0; b < 1u << bit; b++)
                times[1u << bit | b] = (uint8_t)(times[b] ^ power);
            /* Byte 7 - i of the matrix selects the input bits that make output bit i. */
            for (unsigned i = 0; i < 8; i++)
                matrix |= (uint64_t)(power >> i & 1) << (8 * (7 - i) + bit);
            power = power << 1 ^ (power & 0x80 ? POLYNOMIAL : 0);
        }
        gf_matrix[a] = matrix;
        for (unsigned b = 0; b < 16; b++) {
            gf_nibbles[a][b] = times[b];
            gf_nibbles[a][16 + b] = times[b << 4];
        }
        if (a)
            gf_inverse[a] = (uint8_t)((const uint8_t *)memchr(times, 1, 256) - times);
    }
}
