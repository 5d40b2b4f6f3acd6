#include "program.h"

/* Bytes. On less, reading the program costs too much; on more, a window of 96 slots leaves a 32 KiB cache.
 * Measured from 128 to 640 at widths from 32 to 96, with AVX2 and AVX-512. */
enum { STRIP = 256 };

bool program_grow(struct program *program, size_t steps, size_t sources)
{
    if (steps > program->step_capacity) {
        steps = MAX(steps, 2 * program->step_capacity);
        struct step *grown = pncd_grow(program->steps, program->step_count * sizeof *grown, steps * sizeof *grown);
        if (!grown)
            return false;
        program->steps = grown;
        program->step_capacity = steps;
    }
    if (sources > program->source_capacity) {
        sources = MAX(sources, 2 * program->source_capacity);
        uint16_t *grown = pncd_grow(program->sources, program->source_count * sizeof *grown, sources * sizeof *grown);
        if (!grown)
            return false;
        program->sources = grown;
        if (program->bits == 8) {
            uint8_t *scalars = pncd_grow(program->scalars, program->source_count, sources);
            if (!scalars)
                return false;
            program->scalars = scalars;
        }
        program->source_capacity = sources;
    }
    return true;
}

bool program_run(struct program *const *programs, size_t count, size_t slots, size_t symbol_size)
{
    const struct arithmetic *arithmetic = arithmetic_for(programs[0]->bits);
    const size_t lane = arithmetic->lane;
    const size_t most_lanes = MIN(STRIP / lane, arithmetic->lanes);
    size_t lanes = (symbol_size + lane - 1) / lane;
    size_t strips = (lanes + most_lanes - 1) / most_lanes;
    struct strip strip = {.slots = pncd_alloc(slots * lane * ((lanes + strips - 1) / strips))};
    if (!strip.slots)
        return false;
    /* Even shares leave the last strip at least two lanes, so more than one lane of bytes. */
    for (; strips; strips--) {
        const size_t share = lanes / strips;
        strip.length = MIN(share * lane, symbol_size - strip.offset);
        for (size_t i = 0; i < count; i++) {
            struct program *program = programs[i];
            strip.steps = program->steps;
            strip.end = memset(program->steps + program->step_count, 0, LOOKAHEAD * sizeof *program->steps);
            strip.sources = program->sources;
            strip.scalars = program->scalars;
            arithmetic->run(&strip);
        }
        strip.offset += strip.length;
        lanes -= share;
    }
    pncd_free(strip.slots);
    return true;
}

void program_free(struct program *program)
{
    pncd_free(program->steps);
    pncd_free(program->sources);
    pncd_free(program->scalars);
}
