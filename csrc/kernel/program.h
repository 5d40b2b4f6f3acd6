/* A program is all the symbol arithmetic of a job, worked out beforehand from the vectors alone.
 *
 * It is a list of sums over numbered slots. Running it on one strip of the symbols at a time keeps the
 * slots in use within the first-level cache, aligned, whatever the size and the place of the symbols.
 */
#pragma once

#include "vector.h"

struct program {
    uint32_t bits;
    struct step *steps;
    uint16_t *sources;
    uint8_t *scalars;
    size_t step_count, step_capacity;
    size_t source_count, source_capacity;
    size_t step_start; /* the first source of the step being written */
};

bool program_grow(struct program *program, size_t steps, size_t sources);

/* Makes room for more steps and sources. The functions that add them do not check. */
INLINE bool program_reserve(struct program *program, size_t steps, size_t sources)
{
    steps += program->step_count + LOOKAHEAD;
    sources += program->source_count + LIST_SLACK;
    return (steps <= program->step_capacity && sources <= program->source_capacity) ||
           program_grow(program, steps, sources);
}

INLINE uint8_t *program_next_scalar(const struct program *program)
{
    return program->bits == 8 ? program->scalars + program->source_count : NULL;
}

INLINE void program_add(struct program *program, uint32_t slot, uint8_t scalar)
{
    if (program->bits == 8)
        program->scalars[program->source_count] = scalar;
    program->sources[program->source_count++] = (uint16_t)slot;
}

/* Adds slot (first + i) mod `modulus` times scalar i of the vector, for each i below `span`. */
INLINE void program_add_vector(struct program *program, const uint64_t *vector, size_t span, uint32_t first,
                               uint32_t modulus)
{
    program->source_count += vector_list(vector, span, program->bits, first, modulus,
                                         program->sources + program->source_count, program_next_scalar(program));
}

/* Ends a step, whose sources are those added since the last one. */
INLINE void program_step(struct program *program, const uint8_t *in, uint32_t slot, uint8_t *out)
{
    uint32_t count = (uint32_t)(program->source_count - program->step_start);
    program->steps[program->step_count++] = (struct step){in, out, count, (uint16_t)slot, 0};
    program->step_start = program->source_count;
}

/* Ends a step that adds its sources to a slot. Without sources there is no step. */
INLINE void program_accumulate(struct program *program, uint32_t slot)
{
    if (program->source_count > program->step_start) {
        program_add(program, slot, 1);
        program_step(program, NULL, slot, NULL);
    }
}

/* Runs programs as one. On false, nothing was written. */
bool program_run(struct program *const *programs, size_t count, size_t slots, size_t symbol_size);
void program_free(struct program *program);
