/* Authenticated encryption of batches of datagrams, and the replay window. cffi reads this file too, so it holds
 * declarations only. */

typedef struct aead_cipher aead_cipher;

typedef struct {
    int64_t top; /* the highest counter seen */
    uint64_t accepted;
    uint64_t seen[128]; /* a ring of bits for the counters in (top - 8192, top] */
} aead_window;

/* Loads the libcrypto of that name, and returns its version, or NULL if it will not do. Call it before making such a
 * cipher, and not again once it has succeeded. */
const char *aead_load_gcm(const char *name);
/* Loads the libaegis in that file, and returns whether it and this processor will do. */
int aead_load_aegis(const char *path);

aead_cipher *aead_new(const char *key, int wants_aegis); /* 32 bytes; NULL on failure */
void aead_free(aead_cipher *cipher);

void aead_window_start(aead_window *window, int64_t top);
int aead_window_fresh(const aead_window *window, int64_t counter);
/* Marks a fresh counter, and returns how many just below it were skipped. */
int64_t aead_window_mark(aead_window *window, int64_t counter);

/* Datagrams to be sealed. The plaintext of each is the prefix, its head and its body. */
typedef struct {
    aead_cipher *cipher;
    int64_t counter; /* of the first */
    const char *header, *prefix, *heads, *bodies;
    size_t prefix_size, head_size, body_size;
    size_t offset, stride; /* of the bodies; the heads lie end to end */
    size_t ring;           /* the bodies' offsets wrap round at this one */
} aead_batch;

/* Writes `count` datagrams of an aead_batch to `out`, from the `first`. Returns whether all went well.
 * It has the type of udp.h's udp_maker. */
int aead_seal(const void *batch, size_t first, size_t count, char *out);

/* Opens up to `count` datagrams into `plain`. `report` gets the numbers taken, forged and replayed, of runs
 * and of gaps. `runs` and `gaps` get pairs, and each needs room for `count` of them. */
void aead_open(aead_cipher *cipher, const char *data, size_t size, size_t count, const char *header,
               aead_window *window, size_t prefix_size, char *plain, int64_t *report, int64_t *runs, int64_t *gaps);
