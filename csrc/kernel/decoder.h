/* A decoder tests the rank on the vectors alone, and leaves the symbols in its store until pncd_finish. */
#pragma once

#include "echelon.h"
#include "matrix.h"

struct pncd_decoder {
    struct store store;
    struct echelon echelon; /* exists from the first coded packet to full rank */
    struct matrix matrix;   /* empty until the first recoded packet */
    uint32_t passed;
    uint32_t mixed_late;    /* hybrid packets that were made without the newest arrivals */
    uint64_t random, phase; /* for recoding */
};

/* Lets the memory work on a copy while the vector is being reduced. */
INLINE void prefetch_copy(const uint8_t *to, const uint8_t *from, size_t size)
{
    enum { MOST = 2048 }; /* bytes; the processor follows a longer run by itself */
    for (size_t i = 0; i < MIN(size, MOST); i += CACHE_LINE) {
        __builtin_prefetch(from + i, 0, 2);
        __builtin_prefetch(to + i, 0, 2);
    }
}
