/* Elimination on the vectors alone, over columns that run in a line and do not wrap.
 *
 * A row is kept from the word of its pivot to its last, so a band stays a band. A vector that wraps would
 * be as long as the line. Its part in the last few words, the border, is therefore kept apart and added back
 * when reduction gets there. This is what makes the rank exact: reduction round the circle, as in the
 * paper, cannot tell every dependent vector.
 */
#pragma once

#include "vector.h"

enum {
    /* Over GF(2) these words are reduced in registers, without a branch. They hold any width up to 256. */
    NEAR_WORDS = 4, /* after the pivot's */
    BORDER_WORDS = 4,
    NO_PIVOT = UINT16_MAX,
};

/* Over GF(2) the arena holds only the words past the near ones. Over GF(256): all, in whole lines, then the border. */
struct echelon_row {
    uint32_t at;
    uint16_t words; /* in the arena; may end in zeros */
    bool bordered;
    uint8_t inverse; /* the scalar that made its pivot 1 */
};

struct echelon {
    uint32_t bits;
    uint64_t *heads; /* by pivot: the first word of the row, or 0 for none */
    uint64_t *near;  /* by pivot, over GF(2): the near words, then the border if the echelon has one */
    struct echelon_row *rows;
    uint64_t *work, *border; /* the vector being reduced is their sum; both are zero between vectors */
    size_t words, border_start, border_words;
    struct arena arena;
};

/* The rows that a reduction took, and the multiple of each. Both pointers advance; see program.h. */
struct trace {
    uint16_t *pivots;
    uint8_t *scalars;
};

/* Without a border, and with room for `rows` rows of `row_words` in all. */
bool echelon_init(struct echelon *echelon, size_t columns, uint32_t bits, size_t rows, size_t row_words);
/* For echelon_add. */
bool echelon_init_bordered(struct echelon *echelon, const pncd_code *code);
void echelon_free(struct echelon *echelon);
size_t echelon_footprint(const pncd_code *code);

/* `known` has all bits set in the columns whose unit vectors were added before, or is NULL if none was. */
enum pncd_verdict echelon_add(struct echelon *echelon, const pncd_code *code, const struct row *row,
                              const uint64_t *known);
/* Reduces the work vector, which lies in words first..end, and keeps it. Returns its pivot or NO_PIVOT. */
uint32_t echelon_insert(struct echelon *echelon, size_t first, size_t end, struct trace *trace);

enum { ROW_WORDS = MAX_WORDS + 2 * LINE_WORDS };

/* Copies a row of an echelon without a border, from the word of its pivot on. Returns the words copied. */
INLINE size_t echelon_row(const struct echelon *echelon, uint32_t pivot, uint64_t row[ROW_WORDS])
{
    const size_t near = echelon->bits == 1 ? 1 + NEAR_WORDS : 0, words = echelon->rows[pivot].words;
    if (near) {
        row[0] = echelon->heads[pivot];
        memcpy(row + 1, echelon->near + pivot * NEAR_WORDS, NEAR_WORDS * 8);
    }
    if (words)
        memcpy(row + near, echelon->arena.words + echelon->rows[pivot].at, words * 8);
    return near + words;
}
