/* NEON, which every aarch64 processor has, and most of ARMv7. A product is two table look-ups, one for each nibble. */
#include "arithmetic.h"

#ifdef WITH_NEON
#include <arm_neon.h>

#ifdef __ARM_NEON
#define TARGET
#else
#define TARGET __attribute__((target("fpu=neon")))
#endif
typedef uint8x16_t lane;

TARGET INLINE lane look_up(lane table, lane nibbles)
{
#ifdef __aarch64__
    return vqtbl1q_u8(table, nibbles);
#else
    const uint8x8x2_t halves = {{vget_low_u8(table), vget_high_u8(table)}};
    return vcombine_u8(vtbl2_u8(halves, vget_low_u8(nibbles)), vtbl2_u8(halves, vget_high_u8(nibbles)));
#endif
}

TARGET INLINE lane times(lane x, uint8_t scalar)
{
    lane low = vld1q_u8(gf_nibbles[scalar]), high = vld1q_u8(gf_nibbles[scalar] + 16);
    return look_up(low, vandq_u8(x, vdupq_n_u8(0x0F))) ^ look_up(high, vshrq_n_u8(x, 4));
}

#define NAME neon_gf2
#ifdef __aarch64__ /* which has 32 registers, to ARMv7's 16 */
#define LANES 16
#endif
#include "path_loops.h"

#define NAME neon_gf256
#define TIMES times
#include "path_loops.h"
#endif
