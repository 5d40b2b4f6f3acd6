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

/* What lies just before a block. */
struct header {
    void *allocation;
    size_t size;
};

static struct header *header(void *block)
{
    return (struct header *)block - 1;
}

/* Not by posix_memalign: glibc's asks for more than it keeps, so it cannot reuse the hole that a block of the same
 * size has left, and a relay's heap grows with every transfer. */
static void *allocate(size_t size)
{
    void *allocation = NULL;
    if (size > SIZE_MAX / 2)
        return NULL;
#ifdef PNCD_NO_POOL /* with no slack after the block */
    if (posix_memalign(&allocation, CACHE_LINE, CACHE_LINE + size) != 0)
        return NULL;
#else
    if (!(allocation = malloc(sizeof(struct header) + CACHE_LINE + size)))
        return NULL;
#endif
    uint8_t *block = (uint8_t *)allocation + sizeof(struct header);
    block += -(uintptr_t)block % CACHE_LINE;
    *header(block) = (struct header){allocation, size};
    return block;
}

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *kept[KEPT_BLOCKS]; /* oldest first */
static size_t kept_count, kept_bytes;

static void *take(size_t index)
{
    void *block = kept[index];
    memmove(kept + index, kept + index + 1, (--kept_count - index) * sizeof *kept);
    kept_bytes -= header(block)->size;
    return block;
}

/* The pool is only ever tried, never waited for: a forked child may find it locked for good. */
void *pncd_alloc(size_t size)
{
    void *block = NULL;
    if (worth_keeping(size) && pthread_mutex_trylock(&lock) == 0) {
        for (size_t i = kept_count; i-- > 0 && !block;)
            if (header(kept[i])->size >= size && header(kept[i])->size - size <= size / 16)
                block = take(i);
        pthread_mutex_unlock(&lock);
        if (block)
            return block;
    }
    return allocate(size);
}

void pncd_free(void *block)
{
    if (!block)
        return;
    size_t size = header(block)->size;
    if (!worth_keeping(size) || pthread_mutex_trylock(&lock) != 0) {
        free(header(block)->allocation);
        return;
    }
    while (kept_count == KEPT_BLOCKS || kept_bytes + size > KEPT_BYTES)
        free(header(take(0))->allocation);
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
