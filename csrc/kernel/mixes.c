/* A makeup usually holds the few arrivals that lie near its mix. It holds half of them all in a dense mix, and in any
 * mix just before full rank, when every row has been reduced by many others. */
#include "mixes.h"

#include "encoder.h"
#include "patterns.h"

INLINE const uint8_t *arrived(const struct store *store, size_t index)
{
    return symbol_at(store, store->arrivals[index].place);
}

static void sum_directly(const struct store *store, const struct mix *mix)
{
    const uint32_t bits = store->code.scalar_bits;
    uint8_t scalars[MAX_G];
    const uint8_t *symbols[MAX_G];
    size_t count = 0;
    if (bits == 1) {
        for (size_t i = 0; i < words_for(store->rank, 1); i++)
            for (uint64_t word = ((const uint64_t *)mix->body)[i]; word; word &= word - 1)
                symbols[count++] = arrived(store, 64 * i + lowest_scalar(word, 1));
    } else {
        for (uint32_t i = 0; i < store->rank; i++) {
            symbols[count] = arrived(store, i);
            count += (scalars[count] = mix->body[i]) != 0;
        }
    }
    arithmetic_for(bits)->sum(mix->symbol, symbols, scalars, count, store->code.symbol_size);
    store->stats->recoding_operations += count;
}

/* A byte for each bit, 0 or 1. */
INLINE uint64_t spread_bits(uint8_t byte)
{
    const uint64_t ones = UINT64_MAX / 0xFF;
    return ((byte * ones & UINT64_C(0x8040201008040201)) + 0x7F * ones) >> 7 & ones;
}

static bool sum_by_patterns(const struct store *store, const struct mix *mixes, size_t count)
{
    const uint32_t rank = store->rank, group = pattern_group(rank);
    struct program program = {.bits = 1};
    struct patterns patterns = {.first_slot = rank};
    bool done = program_reserve(&program, rank, 0);
    for (uint32_t i = 0; done && i < rank; i++)
        program_step(&program, arrived(store, i), i, NULL);
    for (size_t first = 0; done && first < count; first += group) {
        uint64_t pattern_of[MAX_G / 8];
        patterns.group = (uint32_t)MIN(group, count - first);
        for (uint32_t i = 0; i < (rank + 7) / 8; i++) {
            pattern_of[i] = 0;
            for (uint32_t k = 0; k < patterns.group; k++)
                pattern_of[i] |= spread_bits(mixes[first + k].body[i]) << k;
        }
        done = patterns_sum(&patterns, &program, (const uint8_t *)pattern_of, rank);
        for (uint32_t k = 0; done && k < patterns.group; k++) {
            patterns_add(&patterns, &program, k);
            program_step(&program, NULL, NO_SLOT, mixes[first + k].symbol);
        }
    }
    done = done && program_run(&(struct program *){&program}, 1, rank + (1u << group), store->code.symbol_size);
    store->stats->recoding_operations += done ? program.source_count : 0;
    program_free(&program);
    return done;
}

/* Patterns cost a copy of every arrival, and then one operation on it for each group. */
static bool patterns_pay(const struct store *store, const struct mix *mixes, size_t count)
{
    enum { COPY = 2, SAMPLES = 4 }; /* operations; mixes */
    if (store->code.scalar_bits != 1 || count < SAMPLES)
        return false;
    size_t taken = 0;
    for (size_t k = 0; k < SAMPLES; k++)
        for (size_t i = 0; i < words_for(store->rank, 1); i++)
            taken += count_bits(((const uint64_t *)mixes[k].body)[i]);
    return taken * count / SAMPLES > store->rank * (COPY + (count - 1) / pattern_group(store->rank) + 1);
}

static void sort_by_pivot(struct mix *mixes, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        const struct mix moving = mixes[i];
        size_t at = i;
        for (; at && mixes[at - 1].vector.pivot > moving.vector.pivot; at--)
            mixes[at] = mixes[at - 1];
        mixes[at] = moving;
    }
}

static void sum_arrivals(const struct store *store, struct mix *mixes, size_t count)
{
    if (patterns_pay(store, mixes, count) && sum_by_patterns(store, mixes, count))
        return;
    sort_by_pivot(mixes, count); /* Neighbours share arrivals, which they then find in the cache. */
    for (size_t i = 0; i < count; i++)
        sum_directly(store, &mixes[i]);
}

void mixes_write_symbols(const struct store *store, struct mix *mixes, size_t count)
{
    enum { TOGETHER = 16 * MOST_GROUP }; /* bounds the time of a sort, and the memory of a program */
    if (has_makeups(&store->code) && !store->finished) {
        for (size_t first = 0; first < count; first += TOGETHER)
            sum_arrivals(store, mixes + first, MIN(TOGETHER, count - first));
        return;
    }
    for (const struct mix *mix = mixes; mix < mixes + count; mix++) {
        if (has_makeups(&store->code)) /* The arrivals' symbols are gone, but the source's are there. */
            store->stats->recoding_operations += encode_symbol(&store->code, store->symbols, &mix->vector, mix->symbol);
        else
            memcpy(mix->symbol, mix->body, store->code.symbol_size);
    }
}
