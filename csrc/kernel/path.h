/* The choice of a path, at run time. */
#pragma once

#include "arithmetic.h"

const struct arithmetic *arithmetic_for(uint32_t scalar_bits);

/* out = scalar * row, over GF(256) */
INLINE void multiply(void *out, const void *row, uint8_t scalar, size_t length)
{
    const uint8_t *rows[] = {row};
    arithmetic_for(8)->sum(out, rows, &scalar, 1, length);
}
