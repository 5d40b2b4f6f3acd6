#include "patterns.h"

uint32_t pattern_group(uint32_t columns)
{
    enum { LEAST_COLUMNS = 8 }; /* for each pattern */
    uint32_t group = 1;
    while (group < MOST_GROUP && columns >> (group + 1) >= LEAST_COLUMNS)
        group++;
    return group;
}

bool patterns_sum(struct patterns *patterns, struct program *program, const uint8_t *pattern_of, uint32_t columns)
{
    const uint32_t group = patterns->group, kinds = 1u << group;
    if (!program_reserve(program, kinds + group, columns + group * (kinds + 1)))
        return false;
    size_t counts[1 << MOST_GROUP] = {0}, next[1 << MOST_GROUP];
    for (uint32_t column = 0; column < columns; column++)
        counts[pattern_of[column]]++;
    patterns->present = 0;
    for (uint32_t pattern = 1; pattern < kinds; pattern++) {
        next[pattern] = program->source_count;
        program->source_count += counts[pattern];
        if (counts[pattern]) {
            program_step(program, NULL, patterns->first_slot + pattern, NULL);
            patterns->present |= (uint64_t)1 << pattern;
        }
    }
    next[0] = program->source_count; /* past the end, where the columns that no member takes are overwritten */
    for (uint32_t column = 0; column < columns; column++)
        program->sources[next[pattern_of[column]]++] = (uint16_t)column;
    return true;
}

void patterns_add(const struct patterns *patterns, struct program *program, uint32_t member)
{
    for (uint32_t pattern = 1u << member; pattern < 1u << patterns->group; pattern = (pattern + 1) | 1u << member)
        if (patterns->present >> pattern & 1)
            program_add(program, patterns->first_slot + pattern, 1);
}
