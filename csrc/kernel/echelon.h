/* The exact rank, from the vectors alone.
 *
 * The paper reduces a vector round the circle of columns, which cannot tell every dependent one. Here the
 * columns run from 0 to g - 1 and stop. A vector that wraps is a band at the start plus a border at the end,
 * and the zeros between the two are neither stored nor visited.
 */
#ifndef PNCD_ECHELON_H
#define PNCD_ECHELON_H

#include "vector.h"

/* Holds the words from its pivot's up to `end`, and from `border` to the last. `end` is 0 for no row. */
struct echelon_row {
    uint32_t at; /* in the arena */
    uint16_t end, border;
};

struct echelon {
    struct echelon_row *rows; /* by pivot */
    uint64_t *work;           /* one whole vector; zero between calls */
    struct arena arena;
};

bool echelon_init(struct echelon *echelon, const pncd_code *code);
void echelon_free(struct echelon *echelon);
size_t echelon_footprint(const pncd_code *code);
/* `known` has all bits set in the columns whose unit vectors were added before. */
enum pncd_verdict echelon_add(struct echelon *echelon, const pncd_code *code, const struct row *row,
                              const uint64_t *known);

#endif
