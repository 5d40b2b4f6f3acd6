/* All that Python calls. kernel_build.py hands this file to cffi, so it holds only plain declarations. */

typedef struct {
    uint32_t g;           /* symbols in a generation, 1..4096 */
    uint32_t width;       /* the usual width, below g; a packet may have any other */
    uint32_t scalar_bits; /* 1 for GF(2), 8 for GF(256) */
    uint32_t symbol_size; /* bytes */
} pncd_code;

/* Equally long packets, end to end, in a block that the caller hands to pncd_free. */
typedef struct {
    uint8_t *packets;
    size_t size, count;
    size_t passive, active, passive_width, active_width; /* filled by recoding */
} pncd_batch;

typedef struct {
    uint64_t innovative, dependent, malformed, uncoded;
    uint64_t forward_operations, final_operations, recoding_operations;
} pncd_stats;

enum pncd_verdict { PNCD_DEPENDENT, PNCD_INNOVATIVE, PNCD_MALFORMED, PNCD_NO_MEMORY };
enum pncd_order { PNCD_RANDOM, PNCD_SEQUENTIAL, PNCD_SPREAD };
enum pncd_kind { PNCD_PASSIVE, PNCD_ACTIVE, PNCD_WINDOW, PNCD_HYBRID, PNCD_DENSE };

/* Call once, before anything else. It selects the best path that this processor has. */
void pncd_init(void);
const char *pncd_path_name(size_t index); /* best first; NULL past the last */
bool pncd_path_supported(size_t index);
bool pncd_use_path(size_t index);
const char *pncd_path(void);

void *pncd_alloc(size_t size);
void pncd_free(void *block);

typedef struct {
    uint64_t random, phase;
    uint32_t next_pivot, next_uncoded;
    uint64_t operations;
} pncd_encoder;

void pncd_encoder_init(pncd_encoder *encoder, uint64_t seed);
/* The next `uncoded` symbols as they are, then `coded` packets. Here and below, false means out of memory. */
bool pncd_encode(pncd_encoder *encoder, const pncd_code *code, const uint8_t *data, size_t uncoded, size_t coded,
                 enum pncd_order order, uint32_t width, pncd_batch *batch);
/* How many coded packets of this width a call must make for each to cost less than it does alone. */
size_t pncd_least_batch(const pncd_code *code, uint32_t width);
/* Leaves the encoder as if it had made `coded` packets. */
void pncd_encoder_skip(pncd_encoder *encoder, const pncd_code *code, size_t coded, enum pncd_order order,
                       uint32_t width);

typedef struct pncd_decoder pncd_decoder;

/* `symbols` (g * symbol_size bytes) and `stats` (zeroed) are the caller's, and must outlive the decoder's use. */
pncd_decoder *pncd_decoder_new(const pncd_code *code, uint8_t *symbols, pncd_stats *stats, uint64_t seed);
void pncd_decoder_free(pncd_decoder *decoder);
size_t pncd_decoder_footprint(const pncd_code *code, bool recoding);
enum pncd_verdict pncd_add(pncd_decoder *decoder, const uint8_t *packet, size_t size);
/* Returns how many packets it read: all of them, unless it reached full rank or ran out of memory. */
size_t pncd_add_many(pncd_decoder *decoder, const uint8_t *packets, size_t size, size_t stride, size_t count);
/* How many packets pncd_add_whole would look at, out of `count`; 0 if it is no use trying. */
size_t pncd_whole_count(const pncd_decoder *decoder, size_t count);
/* Decodes straight from a batch that holds a whole generation. Returns how many packets it read, or 0, with
 * nothing changed, if they must be added one by one after all. Overwrites the pointers. */
size_t pncd_add_whole(pncd_decoder *decoder, const uint8_t **packets, const size_t *sizes, size_t count);
/* At full rank, turns `symbols` into the source's data. */
bool pncd_finish(pncd_decoder *decoder);

/* All the innovative packets, oldest first. */
bool pncd_held(pncd_decoder *decoder, pncd_batch *batch);
size_t pncd_unpassed(const pncd_decoder *decoder);
bool pncd_pass_on(pncd_decoder *decoder, size_t count, pncd_batch *batch);
bool pncd_recode(pncd_decoder *decoder, size_t count, enum pncd_kind kind, uint32_t mu, uint32_t delta,
                 uint32_t max_width, pncd_batch *batch);
