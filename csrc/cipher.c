/* The two ciphers: OpenSSL's AES-256-GCM and libaegis's AEGIS-256. Both are found at run time, so that building needs
 * neither their headers nor their libraries. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>

#include "cipher.h"

/* AES-256-GCM. The front's first 4 bytes are the associated data, and the rest the nonce. */

enum { ASSOCIATED = 4 };
enum { CTRL_GET_TAG = 0x10, CTRL_SET_TAG = 0x11 }; /* from openssl/evp.h; part of its ABI */

static struct {
    const void *algorithm;
    void *(*new_context)(void);
    void (*free_context)(void *context);
    int (*init)(void *context, const void *algorithm, void *engine, const void *key, const void *nonce, int encrypt);
    int (*update)(void *context, void *out, int *written, const void *in, int size);
    int (*final)(void *context, void *out, int *written);
    int (*control)(void *context, int request, int size, void *value);
} evp;

static bool algorithm_works(void)
{
    static const char any_key[KEY];
    aead_cipher *trial = aead_new(any_key, false);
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

int aead_load_gcm(void)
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

static bool gcm_begin(void *context, const char *datagram, bool encrypt)
{
    int written;
    return evp.init(context, NULL, NULL, NULL, datagram + ASSOCIATED, encrypt) == 1 &&
           evp.update(context, NULL, &written, datagram, ASSOCIATED) == 1;
}

static bool gcm_encrypt(void *context, char *datagram, size_t size)
{
    char *text = datagram + FRONT, *tag = text + size;
    int written;
    return gcm_begin(context, datagram, true) && (!size || evp.update(context, text, &written, text, (int)size) == 1) &&
           evp.final(context, tag, &written) == 1 && evp.control(context, CTRL_GET_TAG, TAG, tag) == 1;
}

static bool gcm_decrypt(void *context, const char *datagram, size_t size, char *plain)
{
    const char *text = datagram + FRONT;
    int written;
    return gcm_begin(context, datagram, false) &&
           (!size || evp.update(context, plain, &written, text, (int)size) == 1) &&
           evp.control(context, CTRL_SET_TAG, TAG, (void *)(text + size)) == 1 &&
           evp.final(context, plain + size, &written) == 1;
}

/* AEGIS-256. The front and 16 zeros are the nonce, and there is no associated data. */

enum { AEGIS_NONCE = 32 };

static struct {
    int (*encrypt)(uint8_t *out, uint8_t *tag, size_t tag_size, const uint8_t *in, size_t size,
                   const uint8_t *associated, size_t associated_size, const uint8_t *nonce, const uint8_t *key);
    int (*decrypt)(uint8_t *out, const uint8_t *in, size_t size, const uint8_t *tag, size_t tag_size,
                   const uint8_t *associated, size_t associated_size, const uint8_t *nonce, const uint8_t *key);
} aegis;

/* As libaegis tests for them. Its portable code looks up tables, which is slow and may leak through timing. */
static bool has_aes_instructions(void)
{
#if defined(__x86_64__)
    return __builtin_cpu_supports("aes") && __builtin_cpu_supports("avx");
#elif defined(__aarch64__)
    return getauxval(AT_HWCAP) & HWCAP_AES;
#else
    return false;
#endif
}

int aead_load_aegis(const char *path)
{
    void *library = has_aes_instructions() ? dlopen(path, RTLD_LAZY | RTLD_LOCAL) : NULL;
    if (!library)
        return false;
    int (*choose_code)(void) = dlsym(library, "aegis_init");
    void *encrypt = dlsym(library, "aegis256_encrypt_detached");
    void *decrypt = dlsym(library, "aegis256_decrypt_detached");
    if (!(choose_code && encrypt && decrypt) || choose_code() != 0)
        return false;
    aegis.encrypt = encrypt;
    aegis.decrypt = decrypt;
    return true;
}

/* Either */

aead_cipher *aead_new(const char *key, int wants_aegis)
{
    aead_cipher *cipher = (wants_aegis ? !aegis.encrypt : !evp.algorithm) ? NULL : calloc(1, sizeof *cipher);
    if (!cipher)
        return NULL;
    pthread_mutex_init(&cipher->lock, NULL);
    if (wants_aegis) {
        memcpy(cipher->aegis_key, key, KEY);
        return cipher;
    }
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
    if (cipher->context)
        evp.free_context(cipher->context); /* wipes the key */
    explicit_bzero(cipher->aegis_key, KEY);
    pthread_mutex_destroy(&cipher->lock);
    free(cipher);
}

bool cipher_encrypt(aead_cipher *cipher, char *datagram, size_t size)
{
    if (cipher->context)
        return gcm_encrypt(cipher->context, datagram, size);
    uint8_t nonce[AEGIS_NONCE] = {0}, *text = (uint8_t *)datagram + FRONT;
    memcpy(nonce, datagram, FRONT);
    return aegis.encrypt(text, text + size, TAG, text, size, NULL, 0, nonce, cipher->aegis_key) == 0;
}

bool cipher_decrypt(aead_cipher *cipher, const char *datagram, size_t size, char *plain)
{
    if (cipher->context)
        return gcm_decrypt(cipher->context, datagram, size, plain);
    uint8_t nonce[AEGIS_NONCE] = {0};
    const uint8_t *text = (const uint8_t *)datagram + FRONT;
    memcpy(nonce, datagram, FRONT);
    return aegis.decrypt((uint8_t *)plain, text, size, text + size, TAG, NULL, 0, nonce, cipher->aegis_key) == 0;
}
