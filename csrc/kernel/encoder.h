#pragma once

#include "vector.h"

/* Writes the symbol that belongs to `row`. Returns the row operations that it took. */
size_t encode_symbol(const pncd_code *code, const uint8_t *data, const struct row *row, uint8_t *symbol);
