/* Batched UDP system calls. cffi reads this file too, so it holds declarations only. */

/* A far end, and the way back to it. IPv4 addresses are in their IPv6-mapped form. */
typedef struct {
    uint8_t peer[16];
    uint8_t local[16]; /* the address that it wrote to; zero lets the kernel choose */
    uint32_t interface; /* where it was heard; zero lets the kernel choose */
    uint32_t port;
} udp_remote;

/* Consecutive datagrams of one size from one remote, end to end in the arena. */
typedef struct {
    udp_remote remote;
    uint32_t start, end, size;
    uint32_t unused;
    double age;
} udp_run;

typedef struct {
    /* Set by the caller. */
    int fd;
    int family;
    uint32_t interface; /* if not zero, the only one to send on and to hear */
    int hear_anywhere;  /* `interface` binds sending only */
    uint8_t group[16];  /* if not zero, the only group to hear */
    int only_group;     /* and nothing but that group */
    int segment;        /* whether to try UDP_SEGMENT; cleared once the route has refused it */
    /* Results. */
    int error;      /* errno of the last send, or zero */
    uint32_t drops; /* SO_RXQ_OVFL; wraps */
    uint32_t strays; /* pncd datagrams that were for another address or interface */
    udp_remote stray; /* the last of them; `local` is the address that it was for */
    /* Private. */
    uint32_t last_length;
    int clock_jumped;
    int64_t clock_offset;
} udp_socket;

size_t udp_arena_size(void);
size_t udp_max_runs(void);
size_t udp_batch(void); /* Ethernet datagrams after which a receive stops, though more may be waiting */

/* Returns how many of the `count` datagrams were sent or given up on; the rest met a full buffer.
 * `remote` is the bytes of a udp_remote, at any alignment. */
size_t udp_send(udp_socket *socket, const char *data, size_t size, size_t count, const char *remote);

/* Writes `count` of a job's datagrams to `out`, from the `first`. Returns whether all went well. */
typedef int (*udp_maker)(const void *job, size_t first, size_t count, char *out);

/* As udp_send, for datagrams that are made a few at a time and sent while they are in the cache. */
size_t udp_send_made(udp_socket *socket, udp_maker make, const void *job, size_t size, size_t count,
                     const char *remote);

/* Fills `arena` and `runs`, which have the sizes given above, and returns the number of runs. */
size_t udp_receive(udp_socket *socket, char *arena, udp_run *runs);
