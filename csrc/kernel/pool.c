/* Aligned blocks, with the last few large ones kept for reuse.
 *
 * malloc gives blocks of a generation's size back to the system, and faulting their pages in again costs
 * more than decoding into them.
 */
#include <pthread.h>
#include <stdlib.h>

#include "kernel.h"

enum {
    SMALLEST_KEPT = 16 << 10, /* malloc reuses smaller blocks well */
    KEPT_BLOCKS = 24,
    KEPT_BYTES = 16 << 20, /* the buffers of one encoder and one decoder at g = 4096 */
};

static bool worth_keeping(size_t size)
{
#ifdef PNCD_NO_POOL /* so that a sanitizer sees the true end and life of each block */
    size = 0;
#endif
    return size >= SMALLEST_KEPT && size <= KEPT_BYTES;
}

/* The size of a block is stored in the cache line before it. */
static size_t *header(void *block)
{
    return (size_t *)((uint8_t *)block - CACHE_LINE);
}

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *kept[KEPT_BLOCKS]; /* oldest first */
static size_t kept_count, kept_bytes;

static void *take(size_t index)
{
    void *block = kept[index];
    memmove(kept + index, kept + index + 1, (--kept_count - index) * sizeof *kept);
    kept_bytes -= *header(block);
    return block;
}

/* The pool is only ever tried, never waited for: a forked child may find it locked for good. */
void *pncd_alloc(size_t size)
{
    void *block = NULL;
    if (worth_keeping(size) && pthread_mutex_trylock(&lock) == 0) {
        for (size_t i = kept_count; i-- > 0 && !block;)
            if (*header(kept[i]) >= size && *header(kept[i]) - size <= size / 16)
                block = take(i);
        pthread_mutex_unlock(&lock);
        if (block)
            return block;
    }
    if (size > SIZE_MAX / 2 || posix_memalign(&block, CACHE_LINE, CACHE_LINE + size) != 0)
        return NULL;
    *(size_t *)block = size;
    return (uint8_t *)block + CACHE_LINE;
}

void pncd_free(void *block)
{
    if (!block)
        return;
    size_t size = *header(block);
    if (!worth_keeping(size) || pthread_mutex_trylock(&lock) != 0) {
        free(header(block));
        return;
    }
    while (kept_count == KEPT_BLOCKS || kept_bytes + size > KEPT_BYTES)
        free(header(take(0)));
    kept[kept_count++] = block;
    kept_bytes += size;
    pthread_mutex_unlock(&lock);
}

void *pncd_zalloc(size_t size)
{
    void *block = pncd_alloc(size);
    return block ? memset(block, 0, size) : NULL;
}

void *pncd_grow(void *block, size_t used, size_t size)
{
    void *grown = pncd_alloc(size);
    if (grown && block) {
        memcpy(grown, block, used);
        pncd_free(block);
    }
    return grown;
}
