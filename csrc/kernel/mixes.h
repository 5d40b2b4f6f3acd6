#pragma once

#include "matrix.h"

/* Makes the symbols of a batch of mixes from their bodies. Reorders the mixes. */
void mixes_write_symbols(const struct store *store, struct mix *mixes, size_t count);
