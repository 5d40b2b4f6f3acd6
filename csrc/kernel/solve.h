#pragma once

#include "store.h"

/* Decodes from the first `count` arrivals, at least g. Their symbols are in their places, or else in `symbols`.
 * Returns how many it needed, or 0 if they lack rank or memory ran out. solver.h tells how. */
size_t solve(struct store *store, size_t count, const uint8_t *const *symbols);
