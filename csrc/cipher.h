/* One datagram under one key. */
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#include "aead.h"

enum { FRONT = 16, TAG = 16, KEY = 32 }; /* bytes; the text lies between the front and the tag */

struct aead_cipher {
    void *context; /* OpenSSL's, or NULL for AEGIS */
    uint8_t aegis_key[KEY];
    pthread_mutex_t lock; /* to be held for the calls below, which run without the interpreter's lock */
};

/* Encrypts `size` bytes of text in place, and writes the tag. */
bool cipher_encrypt(aead_cipher *cipher, char *datagram, size_t size);

/* Returns whether the tag is right. If not, `plain` holds rubbish. */
bool cipher_decrypt(aead_cipher *cipher, const char *datagram, size_t size, char *plain);
