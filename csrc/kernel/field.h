/* GF(256) modulo x^8 + x^4 + x^3 + x^2 + 1. GF(2) is its subfield {0, 1}, so these tables serve both. */
#pragma once

#include "kernel.h"

extern uint8_t gf_product[256][256];
extern uint8_t gf_inverse[256];
extern uint8_t gf_nibbles[256][32]; /* a scalar times each low nibble, then times each high nibble */
extern uint64_t gf_matrix[256];     /* multiplication by a scalar, as the operand of GF2P8AFFINEQB */

void gf_init(void);

INLINE uint8_t gf_divide(uint8_t a, uint8_t b)
{
    return gf_product[gf_inverse[b]][a];
}
