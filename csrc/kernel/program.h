/* A program is all the symbol arithmetic of a job, worked out beforehand from the vectors alone.
 *
 * It is a list of sums over numbered slots. Running it on one strip of the symbols at a time keeps the
 * slots in use within the first-level cache, aligned, whatever the size and the place of the symbols.
 */
#ifndef PNCD_PROGRAM_H
#define PNCD_PROGRAM_H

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

/* Makes room for more steps and sources. The functions that add them do not check. */
bool program_reserve(struct program *program, size_t steps, size_t sources);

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
    const size_t at = program->source_count;
    program->source_count += vector_list(vector, span, program->bits, first, modulus, program->sources + at,
                                         program->bits == 8 ? program->scalars + at : NULL);
}

/* Ends a step, whose sources are those added since the last one. */
INLINE void program_step(struct program *program, const uint8_t *in, uint32_t slot, uint8_t *out)
{
    uint32_t count = (uint32_t)(program->source_count - program->step_start);
    program->steps[program->step_count++] = (struct step){in, out, count, (uint16_t)slot};
    program->step_start = program->source_count;
}

/* `window` is the number of slots that neighbouring steps share. On false, nothing was written. */
bool program_run(struct program *program, size_t slots, size_t window, size_t symbol_size);
void program_free(struct program *program);

#endif
