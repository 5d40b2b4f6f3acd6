#include "program.h"

enum {
    WINDOW_BYTES = 26 << 10, /* what a 32 KiB first-level cache has left beside the streams in and out */
    LEAST_STRIP = 256,       /* bytes; on less, reading the program costs more than missing the cache */
};

bool program_reserve(struct program *program, size_t steps, size_t sources)
{
    steps += program->step_count + LOOKAHEAD;
    if (steps > program->step_capacity) {
        steps = MAX(steps, 2 * program->step_capacity);
        struct step *grown = pncd_grow(program->steps, program->step_count * sizeof *grown, steps * sizeof *grown);
        if (!grown)
            return false;
        program->steps = grown;
        program->step_capacity = steps;
    }
    sources += program->source_count + LIST_SLACK;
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

bool program_run(struct program *program, size_t slots, size_t window, size_t symbol_size)
{
    const struct arithmetic *arithmetic = arithmetic_for(program->bits);
    const size_t lane = arithmetic->lane;
    const size_t most_lanes = MIN(MAX(WINDOW_BYTES / MAX(window, 1), LEAST_STRIP) / lane, MAX_LANES);
    size_t lanes = (symbol_size + lane - 1) / lane;
    size_t strips = (lanes + most_lanes - 1) / most_lanes;

    struct strip strip = {
        .steps = program->steps,
        .end = program->steps + program->step_count,
        .sources = program->sources,
        .scalars = program->scalars,
        .slots = pncd_alloc(slots * lane * ((lanes + strips - 1) / strips)),
    };
    if (!strip.slots)
        return false;
    memset(program->steps + program->step_count, 0, LOOKAHEAD * sizeof *program->steps);
    /* Even shares leave the last strip at least two lanes, so more than one lane of bytes. */
    for (; strips; strips--) {
        size_t share = lanes / strips;
        strip.length = MIN(share * lane, symbol_size - strip.offset);
        arithmetic->run(&strip);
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
