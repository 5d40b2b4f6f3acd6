/* Runs the fuzz target without libFuzzer: `replay SCRIPTS PATH...` gives each path that many seeded scripts. */
#include <stdio.h>
#include <stdlib.h>

#include "kernel.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

int main(int argc, char **argv)
{
    pncd_init();
    uint64_t random = 1;
    for (int i = 2; i < argc; i++) {
        size_t path = 0;
        while (pncd_path_name(path) && strcmp(pncd_path_name(path), argv[i]))
            path++;
        if (!pncd_path_name(path)) {
            fprintf(stderr, "this build has no path %s\n", argv[i]);
            return 1;
        }
        if (!pncd_path_supported(path)) {
            printf("%s: skipped, this processor cannot run it\n", argv[i]);
            continue;
        }
        for (int left = atoi(argv[1]); left > 0; left--) {
            uint8_t script[1024] = {(uint8_t)path};
            for (size_t k = 1; k < sizeof script; k++)
                script[k] = (uint8_t)random_next(&random);
            LLVMFuzzerTestOneInput(script, 12 + random_next(&random) % (left % 2 ? 60 : sizeof script - 12));
        }
        printf("%s: %s scripts agree with plain elimination\n", pncd_path(), argv[1]);
    }
    return 0;
}
