#include "vector.h"

void pncd_init(void)
{
    if (pncd_path())
        return;
    gf_init();
    vector_init();
    for (size_t i = 0; !pncd_use_path(i); i++)
        continue;
}
