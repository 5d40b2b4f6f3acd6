/* Many dense sums of the same slots, over GF(2).
 *
 * The sums are made a group at a time. A slot's pattern says which of the group take it. The slots with one pattern
 * are summed first, so each is read once for the group, and not for half of its members.
 */
#pragma once

#include "program.h"

enum { MOST_GROUP = 6 }; /* a larger one has so many patterns that they cost what they save */

/* The size of a group for sums of `columns` slots. */
uint32_t pattern_group(uint32_t columns);

struct patterns {
    uint32_t group;
    uint32_t first_slot; /* 2^group slots from here on hold the patterns' sums */
    uint64_t present;    /* a bit for each pattern that occurs */
};

/* Sums the slots below `columns` by their patterns, and makes room for a step of each member of the group. */
bool patterns_sum(struct patterns *patterns, struct program *program, const uint8_t *pattern_of, uint32_t columns);
/* Adds to the step being written all that one member of the group takes. */
void patterns_add(const struct patterns *patterns, struct program *program, uint32_t member);
