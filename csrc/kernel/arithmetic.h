/* Row arithmetic. A path is its implementation for one instruction set. */
#pragma once

#include "field.h"

/* On 32-bit ARM, only GCC can use NEON in some functions of a build that does not assume it. */
#if defined(__aarch64__) || (__ARM_ARCH >= 7 && defined(__ARM_FP) && (defined(__ARM_NEON) || !defined(__clang__)))
#define WITH_NEON
#endif

enum {
    MAX_LANES = 16, /* vector registers that hold a sum, on any path */
    NO_SLOT = UINT16_MAX,
    LOOKAHEAD = 4, /* steps between the prefetch of a symbol and its use */
};

/* One sum of a program (program.h): `in`, plus `count` slots times their scalars, goes to `slot` and `out`. */
struct step {
    const uint8_t *in; /* a whole symbol, or NULL */
    uint8_t *out;      /* likewise */
    uint32_t count;
    uint16_t slot; /* or NO_SLOT */
    uint8_t fan;   /* so many slots after `slot` get the sum plus, in order, as many before it; see tables.h */
};

/* The same bytes of every symbol, and room for them. */
struct strip {
    const struct step *steps, *end; /* LOOKAHEAD more steps can be read past the end */
    const uint16_t *sources;        /* the steps' slots, end to end */
    const uint8_t *scalars;         /* one for each source; unused over GF(2) */
    uint8_t *slots;                 /* aligned; a slot is `length` rounded up to whole lanes */
    size_t offset, length;          /* at most the path's lanes, and under one only if that is the whole symbol */
};

typedef void run_function(const struct strip *strip);
/* out = the sum of scalars[i] * rows[i]. `out` may be one of the rows. Over GF(2) the scalars are not read. */
typedef void sum_function(uint8_t *out, const uint8_t *const *rows, const uint8_t *scalars, size_t count,
                          size_t length);
/* row += scalar * other, for a length that is a multiple of a cache line. Made for vectors, which are short. */
typedef void add_function(void *row, const void *other, uint8_t scalar, size_t length);

struct arithmetic {
    size_t lane;  /* bytes in a vector register */
    size_t lanes; /* registers that hold a sum */
    run_function *run;
    sum_function *sum;
    add_function *add;
};
