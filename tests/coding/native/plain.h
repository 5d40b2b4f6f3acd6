/* Plain Gaussian elimination, a byte to a scalar, and the packet layout. It shares no code with the kernel. */
#include "kernel.h"

/* row += scalar * other */
void plain_add_multiple(uint8_t *row, const uint8_t *other, uint8_t scalar, size_t length);
/* Fills g scalars and returns where the symbol starts, or 0 if the packet is malformed. */
size_t plain_parse(const pncd_code *code, const uint8_t *packet, size_t size, uint8_t *vector);
void plain_encode(const pncd_code *code, const uint8_t *data, const uint8_t *vector, uint8_t *symbol);
/* `matrix` is g by g and starts as zeros. Returns whether the rank grew. Spoils `vector`. */
bool plain_insert(uint8_t *matrix, size_t g, uint8_t *vector);
