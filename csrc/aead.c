/* Sealing and opening batches of datagrams, with a replay window.
 *
 * A datagram is an 11-byte header, a 5-byte counter, the ciphertext and a 16-byte tag. */
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "cipher.h"

enum { HEADER = 11, OVERHEAD = FRONT + TAG };
enum { WINDOW = 8192 };
enum { CACHE_LINE = 64, PREFETCH_BYTES = 1536 }; /* an Ethernet datagram's worth */

_Static_assert(sizeof(((aead_window *)0)->seen) * 8 == WINDOW, "one bit for each counter");

/* The replay window */

static size_t word_of(int64_t counter) { return (uint64_t)counter % WINDOW / 64; }
static uint64_t bit_of(int64_t counter) { return UINT64_C(1) << (uint64_t)counter % 64; }

void aead_window_start(aead_window *window, int64_t top)
{
    window->top = top;
    window->accepted = 0;
    memset(window->seen, 0xff, sizeof window->seen);
}

int aead_window_fresh(const aead_window *window, int64_t counter)
{
    if (counter > window->top)
        return true;
    return window->top - counter < WINDOW && !(window->seen[word_of(counter)] & bit_of(counter));
}

int64_t aead_window_mark(aead_window *window, int64_t counter)
{
    int64_t skipped = 0;
    if (counter > window->top) {
        skipped = counter - window->top - 1;
        if (skipped >= WINDOW)
            memset(window->seen, 0, sizeof window->seen);
        else
            for (int64_t missing = counter - skipped; missing < counter; missing++)
                window->seen[word_of(missing)] &= ~bit_of(missing);
        window->top = counter;
    }
    window->seen[word_of(counter)] |= bit_of(counter);
    return window->accepted++ ? skipped : 0; /* what went before the first datagram was not lost on the way */
}

/* Datagrams */

static void write_counter(char *datagram, int64_t counter)
{
    for (int i = FRONT - 1; i >= HEADER; i--, counter >>= 8)
        datagram[i] = (char)(counter & 0xff);
}

static int64_t read_counter(const char *datagram)
{
    int64_t counter = 0;
    for (int i = HEADER; i < FRONT; i++)
        counter = counter << 8 | (uint8_t)datagram[i];
    return counter;
}

static char *append(char *to, const char *from, size_t size)
{
    if (size) /* an empty buffer may have no address */
        memcpy(to, from, size);
    return to + size;
}

int aead_seal(const void *job, size_t first, size_t count, char *out)
{
    const aead_batch *batch = job;
    const size_t size = batch->prefix_size + batch->head_size + batch->body_size;
    const size_t ring = batch->ring ? batch->ring : 1, stride = batch->stride % ring;
    size_t next = (size_t)((batch->offset + (uint64_t)first * stride) % ring);
    bool good = true;
    pthread_mutex_lock(&batch->cipher->lock);
    for (size_t i = first; i < first + count && good; i++, out += OVERHEAD + size) {
        const char *body = batch->bodies + next;
        next += stride - (next + stride >= ring ? ring : 0);
        memcpy(out, batch->header, HEADER);
        write_counter(out, batch->counter + (int64_t)i);
        /* A copy costs no more than further calls into the library. */
        char *at = append(out + FRONT, batch->prefix, batch->prefix_size);
        at = append(at, batch->heads + i * batch->head_size, batch->head_size);
        append(at, body, batch->body_size);
        /* The bodies are often cold, and the next can load while this one is encrypted. */
        for (size_t k = 0; i + 1 < first + count && k < batch->body_size && k < PREFETCH_BYTES; k += CACHE_LINE)
            __builtin_prefetch(batch->bodies + next + k, 0, 2);
        good = cipher_encrypt(batch->cipher, out, size);
    }
    pthread_mutex_unlock(&batch->cipher->lock);
    return good;
}

static void add_pair(int64_t *pairs, int64_t *count, int64_t first, int64_t second)
{
    pairs[2 * *count] = first;
    pairs[2 * *count + 1] = second;
    ++*count;
}

void aead_open(aead_cipher *cipher, const char *data, size_t size, size_t count, const char *header,
               aead_window *window, size_t prefix_size, char *plain, int64_t *report, int64_t *runs, int64_t *gaps)
{
    int64_t taken = 0, forged = 0, replayed = 0, good = 0, run_count = 0, gap_count = 0;
    size_t plain_size = size < OVERHEAD ? 0 : size - OVERHEAD;
    if (prefix_size > plain_size)
        prefix_size = plain_size;

    pthread_mutex_lock(&cipher->lock);
    for (; (size_t)taken < count && size >= HEADER && !memcmp(data, header, HEADER); taken++, data += size) {
        if (size < OVERHEAD) {
            forged++;
            continue;
        }
        int64_t counter = read_counter(data);
        if (!aead_window_fresh(window, counter)) {
            replayed++;
            continue;
        }
        if (!cipher_decrypt(cipher, data, plain_size, plain)) {
            memset(plain, 0, plain_size);
            forged++;
            continue;
        }
        int64_t skipped = aead_window_mark(window, counter);
        if (skipped)
            add_pair(gaps, &gap_count, counter - skipped, skipped);
        if (good && !memcmp(plain - plain_size, plain, prefix_size))
            runs[2 * run_count - 1]++;
        else
            add_pair(runs, &run_count, good, 1);
        good++;
        plain += plain_size;
    }
    pthread_mutex_unlock(&cipher->lock);

    const int64_t counts[] = {taken, forged, replayed, run_count, gap_count};
    memcpy(report, counts, sizeof counts);
}
