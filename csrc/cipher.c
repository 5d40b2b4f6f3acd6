/* The two ciphers: OpenSSL's AES-256-GCM and libaegis's AEGIS-256. Both libraries are loaded at run time, so that one
 * build serves hosts with any major version of OpenSSL, and hosts without libaegis. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>

#if !__has_include(<openssl/evp.h>)
#error "OpenSSL's headers are missing: install libssl-dev, or openssl-devel"
#endif
#define OPENSSL_NO_DEPRECATED /* so that a call which OpenSSL may remove does not compile */
#include <openssl/crypto.h>
#include <openssl/evp.h>

#include "cipher.h"

/* AES-256-GCM. The front's first 4 bytes are the associated data, and the rest the nonce. */

enum { ASSOCIATED = 4 };

/* The calls that are used. Their types come from OpenSSL's headers. */
#define OPENSSL_CALLS(EACH)   \
    EACH(OpenSSL_version)     \
    EACH(EVP_aes_256_gcm)     \
    EACH(EVP_CIPHER_CTX_new)  \
    EACH(EVP_CIPHER_CTX_free) \
    EACH(EVP_CIPHER_CTX_ctrl) \
    EACH(EVP_CipherInit_ex)   \
    EACH(EVP_CipherUpdate)    \
    EACH(EVP_CipherFinal_ex)

#define POINTER_TO(call) __typeof__(call) *call;
static struct {
    OPENSSL_CALLS(POINTER_TO)
    const EVP_CIPHER *algorithm; /* NULL until a library has been loaded */
} ssl;

static bool gcm_begin(EVP_CIPHER_CTX *context, const uint8_t *front, bool encrypt)
{
    int written;
    return ssl.EVP_CipherInit_ex(context, NULL, NULL, NULL, front + ASSOCIATED, encrypt) == 1 &&
           ssl.EVP_CipherUpdate(context, NULL, &written, front, ASSOCIATED) == 1;
}

static bool gcm_encrypt(EVP_CIPHER_CTX *context, uint8_t *datagram, size_t size)
{
    uint8_t *text = datagram + FRONT, *tag = text + size;
    int written;
    return gcm_begin(context, datagram, true) &&
           (!size || ssl.EVP_CipherUpdate(context, text, &written, text, (int)size) == 1) &&
           ssl.EVP_CipherFinal_ex(context, tag, &written) == 1 &&
           ssl.EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, TAG, tag) == 1;
}

static bool gcm_decrypt(EVP_CIPHER_CTX *context, const uint8_t *datagram, size_t size, uint8_t *plain)
{
    const uint8_t *text = datagram + FRONT;
    int written;
    return gcm_begin(context, datagram, false) &&
           (!size || ssl.EVP_CipherUpdate(context, plain, &written, text, (int)size) == 1) &&
           ssl.EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, TAG, (void *)(text + size)) == 1 &&
           ssl.EVP_CipherFinal_ex(context, plain + size, &written) == 1;
}

/* The library may be newer than the headers, or be configured without a provider for the algorithm. So it must seal
 * a datagram of zeros correctly under a key of zeros, open it, and refuse it once its tag is damaged. */
static bool gcm_works(void)
{
    enum { TEXT = 16 };
    static const char key[KEY], expected[] = "\xbf\xc3\x7f\x52\x09\x15\x42\xd4\x83\x2b\x86\x9d\x44\xa8\xdb\x72";
    uint8_t datagram[FRONT + TEXT + TAG] = {0}, plain[TEXT], *tag = datagram + FRONT + TEXT;
    aead_cipher *trial = aead_new(key, false);
    bool works = trial && gcm_encrypt(trial->context, datagram, TEXT) && !memcmp(tag, expected, TAG) &&
                 gcm_decrypt(trial->context, datagram, TEXT, plain);
    tag[0] ^= 1;
    works = works && !gcm_decrypt(trial->context, datagram, TEXT, plain);
    aead_free(trial);
    return works;
}

const char *aead_load_gcm(const char *name)
{
    void *library = dlopen(name, RTLD_LAZY | RTLD_LOCAL);
    if (!library)
        return NULL;
#define LOOK_UP(call)                        \
    if (!(ssl.call = dlsym(library, #call))) \
        return NULL;
    OPENSSL_CALLS(LOOK_UP)
    ssl.algorithm = ssl.EVP_aes_256_gcm();
    if (!gcm_works())
        ssl.algorithm = NULL;
    return ssl.algorithm ? ssl.OpenSSL_version(OPENSSL_VERSION) : NULL;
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
    aead_cipher *cipher = (wants_aegis ? !aegis.encrypt : !ssl.algorithm) ? NULL : calloc(1, sizeof *cipher);
    if (!cipher)
        return NULL;
    pthread_mutex_init(&cipher->lock, NULL);
    if (wants_aegis) {
        memcpy(cipher->aegis_key, key, KEY);
        return cipher;
    }
    cipher->context = ssl.EVP_CIPHER_CTX_new();
    if (cipher->context &&
        ssl.EVP_CipherInit_ex(cipher->context, ssl.algorithm, NULL, (const uint8_t *)key, NULL, true) == 1)
        return cipher;
    aead_free(cipher);
    return NULL;
}

void aead_free(aead_cipher *cipher)
{
    if (!cipher)
        return;
    if (cipher->context)
        ssl.EVP_CIPHER_CTX_free(cipher->context); /* wipes the key */
    explicit_bzero(cipher->aegis_key, KEY);
    pthread_mutex_destroy(&cipher->lock);
    free(cipher);
}

bool cipher_encrypt(aead_cipher *cipher, char *datagram, size_t size)
{
    if (cipher->context)
        return gcm_encrypt(cipher->context, (uint8_t *)datagram, size);
    uint8_t nonce[AEGIS_NONCE] = {0}, *text = (uint8_t *)datagram + FRONT;
    memcpy(nonce, datagram, FRONT);
    return aegis.encrypt(text, text + size, TAG, text, size, NULL, 0, nonce, cipher->aegis_key) == 0;
}

bool cipher_decrypt(aead_cipher *cipher, const char *datagram, size_t size, char *plain)
{
    if (cipher->context)
        return gcm_decrypt(cipher->context, (const uint8_t *)datagram, size, (uint8_t *)plain);
    uint8_t nonce[AEGIS_NONCE] = {0};
    const uint8_t *text = (const uint8_t *)datagram + FRONT;
    memcpy(nonce, datagram, FRONT);
    return aegis.decrypt((uint8_t *)plain, text, size, text + size, TAG, NULL, 0, nonce, cipher->aegis_key) == 0;
}
