/* The reference path: no intrinsics, and one table look-up for each byte of a product. */
#include "arithmetic.h"

#define TARGET
typedef uint8_t lane __attribute__((vector_size(16)));

#define NAME portable_gf2
#include "path_loops.h"

static __attribute__((noinline)) lane times(lane x, uint8_t scalar)
{
    uint64_t halves[2], products[2] = {0, 0};
    memcpy(halves, &x, sizeof x);
    for (unsigned half = 0; half < 2; half++)
        for (unsigned shift = 0; shift < 64; shift += 8)
            products[half] |= (uint64_t)gf_product[scalar][halves[half] >> shift & 0xFF] << shift;
    return (lane)(uint64_t __attribute__((vector_size(16)))){products[0], products[1]};
}

#define NAME portable_gf256
#define TIMES times
#include "path_loops.h"
