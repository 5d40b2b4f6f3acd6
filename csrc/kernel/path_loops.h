/* The loops of every path, included once for each field by a file that has defined:
 *
 *   TARGET         the function attribute that enables the instruction set
 *   lane           a vector of bytes that fills a register
 *   NAME           the `struct arithmetic` to define
 *   TIMES(x, c)    lane x times the scalar c; left undefined for GF(2)
 *
 * A sum stays in up to MAX_LANES registers while all of its sources are added, and is stored once. Where
 * the length is no multiple of a lane, the last lane overlaps the one before it.
 */
#ifndef PNCD_PATH_LOOPS_H
#define PNCD_PATH_LOOPS_H

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define OWN(name) JOIN(NAME, name)
#define EACH_LANE(i) _Pragma("GCC unroll 16") for (size_t i = 0; i < lanes; i++)
#define LANE_AT(i) (i + 1 < lanes ? i * sizeof(lane) : length - sizeof(lane))

/* Makes the number of lanes a constant, so that the sum can live in registers. */
#define CASE(n, function, ...) case n: if (n <= LANES) function(n, false, __VA_ARGS__); break;
#define CASES(n, ...) CASE(n, __VA_ARGS__) CASE(n + 1, __VA_ARGS__) CASE(n + 2, __VA_ARGS__)
#define WITH_LANES(length, function, ...)                                                                              \
    switch (((length) + sizeof(lane) - 1) / sizeof(lane)) {                                                            \
    case 1: function(1, (length) < sizeof(lane), __VA_ARGS__); break;                                                  \
    CASES(2, function, __VA_ARGS__) CASES(5, function, __VA_ARGS__) CASES(8, function, __VA_ARGS__)                    \
    CASES(11, function, __VA_ARGS__) CASES(14, function, __VA_ARGS__)                                                  \
    }

typedef lane unaligned_lane __attribute__((aligned(1), may_alias));

/* Hides how an address was made, or its lanes get indexed addresses, which cost x86 a second micro-op. */
INLINE const void *opaque(const void *address)
{
    __asm__("" : "+r"(address));
    return address;
}

/* `partial` says that the row is shorter than one lane. */
TARGET INLINE lane load_lane(const uint8_t *row, size_t at, bool partial, size_t length)
{
    if (!partial)
        return *(const unaligned_lane *)(row + at);
    lane value = {0};
    memcpy(&value, row, length);
    return value;
}

TARGET INLINE void store_lane(uint8_t *row, size_t at, bool partial, size_t length, lane value)
{
    if (partial)
        memcpy(row, &value, length);
    else
        *(unaligned_lane *)(row + at) = value;
}

#endif

#ifndef LANES
#define LANES 8
#endif

TARGET INLINE void OWN(run_lanes)(const size_t lanes, const bool partial, const struct strip *strip)
{
    const size_t offset = strip->offset, length = strip->length;
    const uint16_t *source = strip->sources;
    lane *const slots = (lane *)strip->slots;
#ifdef TIMES
    const uint8_t *scalar = strip->scalars;
#endif
    for (const struct step *step = strip->steps, *end = strip->end; step < end; step++) {
        const struct step *ahead = step + LOOKAHEAD;
        const uint8_t *wanted = ahead->in ? ahead->in : ahead->out;
        if (wanted) {
            wanted += offset;
            EACH_LANE(i) if (i * sizeof(lane) % CACHE_LINE == 0) __builtin_prefetch(wanted + i * sizeof(lane));
            __builtin_prefetch(wanted + length - 1);
        }

        lane sum[MAX_LANES];
        if (step->in) {
            EACH_LANE(i) sum[i] = load_lane(step->in + offset, LANE_AT(i), partial, length);
        } else {
            EACH_LANE(i) sum[i] = (lane){0};
        }

        const uint16_t *const last = source + step->count;
#ifdef TIMES
        for (; source < last; source++) {
            const lane *a = slots + *source * lanes;
            const uint8_t c = *scalar++;
            EACH_LANE(i) sum[i] ^= TIMES(a[i], c);
        }
#else
        for (ptrdiff_t k = -(ptrdiff_t)step->count; k; k++) {
            const lane *a = opaque(slots + last[k] * lanes);
            EACH_LANE(i) sum[i] ^= a[i];
        }
        source = last;
#endif

        if (step->slot != NO_SLOT) {
            lane *slot = slots + step->slot * lanes;
            EACH_LANE(i) slot[i] = sum[i];
#ifndef TIMES
            for (const lane *a = slot - step->fan * lanes, *const own = slot; a < own; a += lanes) {
                slot += lanes;
                EACH_LANE(i) slot[i] = sum[i] ^ a[i];
            }
#endif
        }
        uint8_t *const out = step->out;
        if (out) {
            EACH_LANE(i) store_lane(out + offset, LANE_AT(i), partial, length, sum[i]);
        }
    }
}

TARGET static void OWN(run)(const struct strip *strip)
{
    WITH_LANES(strip->length, OWN(run_lanes), strip)
}

TARGET INLINE void OWN(sum_lanes)(const size_t lanes, const bool partial, uint8_t *out, const uint8_t *const *rows,
                                  const uint8_t *scalars, size_t count, size_t offset, size_t length)
{
    lane sum[MAX_LANES];
    EACH_LANE(i) sum[i] = (lane){0};
    for (size_t k = 0; k < count; k++) {
        const uint8_t *row = opaque(rows[k] + offset);
#ifdef TIMES
        if (scalars[k] != 1) {
            EACH_LANE(i) sum[i] ^= TIMES(load_lane(row, LANE_AT(i), partial, length), scalars[k]);
            continue;
        }
#else
        (void)scalars;
#endif
        if (lanes * sizeof(lane) > 2 * CACHE_LINE) { /* Shorter rows are close enough for the processor to look ahead. */
            const uint8_t *next = opaque(rows[MIN(k + LOOKAHEAD, count - 1)] + offset);
            EACH_LANE(i) if (i * sizeof(lane) % CACHE_LINE == 0) __builtin_prefetch(next + i * sizeof(lane));
        }
        EACH_LANE(i) sum[i] ^= load_lane(row, LANE_AT(i), partial, length);
    }
    EACH_LANE(i) store_lane(out + offset, LANE_AT(i), partial, length, sum[i]);
}

TARGET static void OWN(sum)(uint8_t *out, const uint8_t *const *rows, const uint8_t *scalars, size_t count,
                            size_t length)
{
    for (size_t offset = 0, part; offset < length; offset += part) {
        part = MIN(length - offset, LANES * sizeof(lane));
        size_t left = length - offset - part;
        if (left && left < sizeof(lane))
            part -= sizeof(lane);
        WITH_LANES(part, OWN(sum_lanes), out, rows, scalars, count, offset, part)
    }
}

TARGET static void OWN(add)(void *row, const void *other, uint8_t scalar, size_t length)
{
    unaligned_lane *to = row;
    const unaligned_lane *from = other;
    for (size_t i = 0; i < length / sizeof(lane); i++) {
#ifdef TIMES
        to[i] ^= TIMES(from[i], scalar);
#else
        (void)scalar;
        to[i] ^= from[i];
#endif
    }
}

const struct arithmetic NAME = {sizeof(lane), LANES, OWN(run), OWN(sum), OWN(add)};

#undef NAME
#undef LANES
#undef TIMES
