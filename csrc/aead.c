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

static bool algorithm_works(void)
{
    static const char any_key[32];
    aead_cipher *trial = aead_new(any_key);
    bool works = trial;
    aead_free(trial);
    return works;
}

/* For each datagram, OpenSSL 3.0 looks up the nonce's length and the tag among named parameters, which adds a
 * quarter to the time. A copy of the algorithm's description reaches the same cipher code without that. Later
 * releases are left alone, since their faster AVX-512 code is not reached that way, nor is a FIPS provider. */
static void skip_parameter_lookups(void *library)
{
    unsigned long (*version)(void) = dlsym(library, "OpenSSL_version_num");
    const void *(*copy)(const void *algorithm) = dlsym(library, "EVP_CIPHER_meth_dup");
    int (*wants_fips)(void *context) = dlsym(library, "EVP_default_properties_is_fips_enabled");
    if (!version || !copy || !wants_fips || version() >> 20 != 0x300 || wants_fips(NULL))
        return;
    const void *usual = evp.algorithm;
    evp.algorithm = copy(usual);
    if (!algorithm_works())
        evp.algorithm = usual;
}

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
    if (!algorithm_works()) /* the library's configuration may leave it without a provider for the algorithm */
        return false;
    skip_parameter_lookups(library);
    return true;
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
    bool good = true;
    pthread_mutex_lock(&batch->cipher->lock);
    for (size_t i = first; i < first + count && good; i++, out += OVERHEAD + size) {
        const char *body = batch->bodies + i * batch->stride;
        memcpy(out, batch->header, HEADER);
        write_counter(out, batch->counter + (int64_t)i);
        /* A copy costs no more than further calls into the library. */
        char *at = append(out + FRONT, batch->prefix, batch->prefix_size);
        at = append(at, batch->heads + i * batch->head_size, batch->head_size);
        append(at, body, batch->body_size);
        /* The bodies are often cold, and the next can load while this one is encrypted. */
        for (size_t k = 0; i + 1 < first + count && k < batch->body_size && k < PREFETCH_BYTES; k += CACHE_LINE)
            __builtin_prefetch(body + batch->stride + k, 0, 2);
        good = encrypt_in_place(batch->cipher->context, out, size);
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
