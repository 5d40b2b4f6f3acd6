/* NEON, which every aarch64 processor has. A product is two table look-ups, one for each nibble. */
#include "arithmetic.h"

#ifdef __aarch64__
#include <arm_neon.h>

#define TARGET
typedef uint8x16_t lane;

#define NAME neon_gf2
#include "path_loops.h"

INLINE lane times(lane x, uint8_t scalar)
{
    lane low = vld1q_u8(gf_nibbles[scalar]), high = vld1q_u8(gf_nibbles[scalar] + 16);
    return vqtbl1q_u8(low, vandq_u8(x, vdupq_n_u8(0x0F))) ^ vqtbl1q_u8(high, vshrq_n_u8(x, 4));
}

#define NAME neon_gf256
#define TIMES times
#include "path_loops.h"
#endif
