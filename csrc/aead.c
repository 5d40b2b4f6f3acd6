/* AES-256-GCM over batches of datagrams. The cipher is OpenSSL's, found at run time so that building needs
 * neither its headers nor its library.
 *
 * A datagram is an 11-byte header, a 5-byte counter, the ciphertext and a 16-byte tag. Its first 4 bytes are
 * the associated data and the next 12 the nonce. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "aead.h"

enum { ASSOCIATED = 4, HEADER = 11, COUNTER = 5, FRONT = HEADER + COUNTER, TAG = 16, OVERHEAD = FRONT + TAG };
enum { WINDOW = 8192 };
enum { CACHE_LINE = 64, PREFETCH_BYTES = 1536 }; /* an Ethernet datagram's worth */
enum { CTRL_GET_TAG = 0x10, CTRL_SET_TAG = 0x11 }; /* from openssl/evp.h; part of its ABI */

_Static_assert(sizeof(((aead_window *)0)->seen) * 8 == WINDOW, "one bit for each counter");

static struct {
    const void *algorithm;
    void *(*new_context)(void);
    void (*free_context)(void *context);
    int (*init)(void *context, const void *algorithm, void *engine, const void *key, const void *nonce, int encrypt);
    int (*update)(void *context, void *out, int *written, const void *in, int size);
    int (*final)(void *context, void *out, int *written);
    int (*control)(void *context, int request, int size, void *value);
} evp;

struct aead_cipher {
    void *context;
    pthread_mutex_t lock; /* calls run without the interpreter's lock */
};

int aead_load(void)
{
    void *library = dlopen("libcrypto.so.3", RTLD_LAZY | RTLD_LOCAL);
    if (!library)
        library = dlopen("libcrypto.so.1.1", RTLD_LAZY | RTLD_LOCAL);
    if (!library)
        return false;
    const void *(*algorithm)(void) = dlsym(library, "EVP_aes_256_gcm");
    evp.new_context = dlsym(library, "EVP_CIPHER_CTX_new");
    evp.free_context = dlsym(library, "EVP_CIPHER_CTX_free");
    evp.init = dlsym(library, "EVP_CipherInit_ex");
    evp.update = dlsym(library, "EVP_CipherUpdate");
    evp.final = dlsym(library, "EVP_CipherFinal_ex");
    evp.control = dlsym(library, "EVP_CIPHER_CTX_ctrl");
    if (!(algorithm && evp.new_context && evp.free_context && evp.init && evp.update && evp.final && evp.control))
        return false;
    evp.algorithm = algorithm();

    /* The library's configuration may leave it without a provider for the algorithm. */
    static const char any_key[32];
    aead_cipher *trial = aead_new(any_key);
    bool works = trial;
    aead_free(trial);
    return works;
}

aead_cipher *aead_new(const char *key)
{
    aead_cipher *cipher = evp.algorithm ? malloc(sizeof *cipher) : NULL;
    if (!cipher)
        return NULL;
    pthread_mutex_init(&cipher->lock, NULL);
    cipher->context = evp.new_context();
    if (cipher->context && evp.init(cipher->context, evp.algorithm, NULL, key, NULL, true) == 1)
        return cipher;
    aead_free(cipher);
    return NULL;
}

void aead_free(aead_cipher *cipher)
{
    if (!cipher)
        return;
    evp.free_context(cipher->context); /* wipes the key */
    pthread_mutex_destroy(&cipher->lock);
    free(cipher);
}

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

static bool begin(void *context, const char *datagram, bool encrypt)
{
    int written;
    return evp.init(context, NULL, NULL, NULL, datagram + ASSOCIATED, encrypt) == 1 &&
           evp.update(context, NULL, &written, datagram, ASSOCIATED) == 1;
}

static bool encrypt_in_place(void *context, char *datagram, size_t size)
{
    char *text = datagram + FRONT, *tag = text + size;
    int written;
    return begin(context, datagram, true) && (!size || evp.update(context, text, &written, text, (int)size) == 1) &&
           evp.final(context, tag, &written) == 1 && evp.control(context, CTRL_GET_TAG, TAG, tag) == 1;
}

static bool decrypt(void *context, const char *datagram, size_t size, char *plain)
{
    const char *text = datagram + FRONT;
    int written;
    return begin(context, datagram, false) && (!size || evp.update(context, plain, &written, text, (int)size) == 1) &&
           evp.control(context, CTRL_SET_TAG, TAG, (void *)(text + size)) == 1 &&
           evp.final(context, plain + size, &written) == 1;
}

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

int aead_seal(aead_cipher *cipher, char *out, const char *header, int64_t counter, const char *prefix,
              size_t prefix_size, const char *buffer, size_t size, size_t count, size_t stride, size_t offset)
{
    bool good = true;
    pthread_mutex_lock(&cipher->lock);
    for (size_t i = 0; i < count && good; i++, out += OVERHEAD + prefix_size + size) {
        memcpy(out, header, HEADER);
        write_counter(out, counter + (int64_t)i);
        /* A copy costs less than a second call into the library, which would start in the middle of a block. */
        memcpy(out + FRONT, prefix, prefix_size);
        if (size)
            memcpy(out + FRONT + prefix_size, buffer + offset + i * stride, size);
        /* The buffer is often cold, and the next piece can load while this one is encrypted. */
        for (size_t at = 0; i + 1 < count && at < size && at < PREFETCH_BYTES; at += CACHE_LINE)
            __builtin_prefetch(buffer + offset + (i + 1) * stride + at);
        good = encrypt_in_place(cipher->context, out, prefix_size + size);
    }
    pthread_mutex_unlock(&cipher->lock);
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
        if (!decrypt(cipher->context, data, plain_size, plain)) {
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
