/* Batched UDP system calls: one crossing from Python moves up to a thousand datagrams. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <errno.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

#include "udp.h"

/* From linux/udp.h, which older C libraries do not mirror. */
enum { OPTION_SEGMENT = 103, OPTION_GRO = 104 };

/* The kernel's caps on one segmented send. */
enum { MAX_SEGMENTS = 64, MAX_SEGMENTED_BYTES = 65507 };

enum {
    SEND_MESSAGES = 64,
    RECEIVE_MESSAGES = 32, /* enough to make the system call's own cost vanish */
    /* A slot holds any datagram or GRO batch. The excess over 64 KiB spreads the slots over the cache's sets. */
    SLOT_BYTES = 65536 + 1536,
    /* One receive stops at either budget. Less would stay in the L2 cache, but more turns of Python cost as much. */
    BUDGET_MESSAGES = 1024,
    BUDGET_BYTES = 1536 * 1024,
    /* The last round may pack on into the slots, which is safe because what is there moves towards the front. */
    PACKED_BYTES = BUDGET_BYTES + SLOT_BYTES,
    CLOCK_JUMP_NS = 2000000, /* more than is likely to pass between reading two clocks */
};

typedef union {
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
} socket_address;

typedef struct {
    _Alignas(struct cmsghdr) char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(struct in_pktinfo)) +
                                        CMSG_SPACE(sizeof(struct timespec)) + 2 * CMSG_SPACE(sizeof(int))];
} control_buffer;

static const uint8_t MAPPED[12] = {[10] = 0xff, [11] = 0xff};
static const uint8_t NO_ADDRESS[16];
static const char MAGIC[2] = {'p', 'n'}; /* the start of every pncd datagram */

static size_t smaller(size_t a, size_t b) { return a < b ? a : b; }
static bool is_ipv4(const uint8_t *address) { return !memcmp(address, MAPPED, sizeof MAPPED); }
static bool is_set(const uint8_t *address) { return memcmp(address, NO_ADDRESS, sizeof NO_ADDRESS); }

static void map_ipv4(uint8_t *address, struct in_addr ipv4)
{
    memcpy(address, MAPPED, sizeof MAPPED);
    memcpy(address + sizeof MAPPED, &ipv4, sizeof ipv4);
}

/* Sending */

static socklen_t write_destination(socket_address *to, int family, const udp_remote *remote)
{
    memset(to, 0, sizeof *to);
    if (family == AF_INET) {
        to->v4.sin_family = AF_INET;
        to->v4.sin_port = htons((uint16_t)remote->port);
        memcpy(&to->v4.sin_addr, remote->peer + sizeof MAPPED, sizeof to->v4.sin_addr);
        return sizeof to->v4;
    }
    to->v6.sin6_family = AF_INET6;
    to->v6.sin6_port = htons((uint16_t)remote->port);
    memcpy(&to->v6.sin6_addr, remote->peer, sizeof remote->peer);
    return sizeof to->v6;
}

static size_t write_control(char *at, int level, int type, const void *value, size_t size)
{
    struct cmsghdr header = {.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memset(at, 0, CMSG_SPACE(size));
    memcpy(at, &header, sizeof header);
    memcpy(at + CMSG_LEN(0), value, size);
    return CMSG_SPACE(size);
}

/* The interface given here also serves as a link-local address's scope and as a group's way out. */
static size_t write_origin(char *at, const udp_remote *remote)
{
    if (!remote->interface && !is_set(remote->local))
        return 0;
    if (is_ipv4(remote->peer)) {
        struct in_pktinfo info = {.ipi_ifindex = (int)remote->interface};
        memcpy(&info.ipi_spec_dst, remote->local + sizeof MAPPED, sizeof info.ipi_spec_dst);
        return write_control(at, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
    }
    struct in6_pktinfo info = {.ipi6_ifindex = remote->interface};
    memcpy(&info.ipi6_addr, remote->local, sizeof remote->local);
    return write_control(at, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
}

/* One system call, with up to `segments` datagrams in each message. Returns datagrams sent, or -errno. */
static long send_once(const udp_socket *socket, const char *data, size_t size, size_t count, size_t segments,
                      const udp_remote *remote)
{
    socket_address to;
    socklen_t to_length = write_destination(&to, socket->family, remote);
    control_buffer control;
    uint16_t segment_size = (uint16_t)size;
    size_t lone = write_origin(control.bytes, remote);
    size_t segmented =
        lone + write_control(control.bytes + lone, IPPROTO_UDP, OPTION_SEGMENT, &segment_size, sizeof segment_size);

    struct mmsghdr messages[SEND_MESSAGES];
    struct iovec pieces[SEND_MESSAGES];
    unsigned used = 0;
    for (size_t first = 0; first < count && used < SEND_MESSAGES; first += segments, used++) {
        size_t held = smaller(segments, count - first);
        pieces[used] = (struct iovec){(void *)(data + first * size), held * size};
        messages[used].msg_hdr = (struct msghdr){
            .msg_name = &to,
            .msg_namelen = to_length,
            .msg_iov = &pieces[used],
            .msg_iovlen = 1,
            .msg_control = control.bytes,
            .msg_controllen = held > 1 ? segmented : lone, /* some drivers refuse a segment size on a lone packet */
        };
    }
    int sent = sendmmsg(socket->fd, messages, used, MSG_DONTWAIT);
    return sent < 0 ? -errno : (long)smaller((size_t)sent * segments, count);
}

static size_t most_segments(size_t size)
{
    return size && size <= MAX_SEGMENTED_BYTES ? smaller(MAX_SEGMENTS, MAX_SEGMENTED_BYTES / size) : 1;
}

static bool may_blame_segmentation(int error) { return error == EIO || error == EINVAL || error == EMSGSIZE; }

static bool may_blame_origin(int error)
{
    return error == ENETUNREACH || error == EHOSTUNREACH || error == ENODEV || error == EINVAL ||
           error == EADDRNOTAVAIL;
}

size_t udp_send(udp_socket *socket, const char *data, size_t size, size_t count, const char *remote_bytes)
{
    udp_remote remote;
    memcpy(&remote, remote_bytes, sizeof remote);
    if (socket->interface)
        remote.interface = socket->interface;
    size_t segments = socket->segment ? most_segments(size) : 1;
    bool segmentation_failed = false;

    for (size_t done = 0; done < count;) {
        long sent = send_once(socket, data + done * size, size, count - done, segments, &remote);
        int error = sent < 0 ? (int)-sent : 0;
        if (!error) {
            done += (size_t)sent;
            socket->error = 0;
            if (segmentation_failed) /* only now is it sure that the datagrams were not at fault themselves */
                socket->segment = 0;
        } else if (error == EAGAIN) {
            return done;
        } else if (error == EINTR) {
            continue;
        } else if (segments > 1 && count - done > 1 && may_blame_segmentation(error)) {
            segments = 1;
            segmentation_failed = true;
        } else if (may_blame_origin(error) && (remote.interface != socket->interface || is_set(remote.local))) {
            /* The address or interface that the peer wrote to is gone, or does not lead back. */
            remote.interface = socket->interface;
            memset(remote.local, 0, sizeof remote.local);
            segmentation_failed = false;
        } else {
            socket->error = error; /* the rest would fare no better */
            break;
        }
    }
    return count;
}

size_t udp_send_made(udp_socket *socket, udp_maker make, const void *job, size_t size, size_t count,
                     const char *remote)
{
    char made[UINT16_MAX];
    const size_t most = most_segments(size);
    for (size_t done = 0; done < count; done += most) {
        const size_t part = smaller(most, count - done);
        if (size > sizeof made || !make(job, done, part, made)) {
            socket->error = ECANCELED;
            break;
        }
        const size_t sent = udp_send(socket, made, size, part, remote);
        if (sent < part)
            return done + sent;
        if (socket->error)
            break;
    }
    return count;
}

/* Receiving */

typedef struct {
    udp_remote remote;
    uint8_t destination[16];
    size_t segment_size; /* of a GRO batch, else zero */
    int64_t stamp;       /* nanoseconds on the real-time clock, else zero */
} arrival;

size_t udp_arena_size(void) { return PACKED_BYTES + (size_t)RECEIVE_MESSAGES * SLOT_BYTES; }

size_t udp_batch(void) { return BUDGET_MESSAGES; }

/* A GRO batch may end in a shorter datagram, and so make two runs. */
size_t udp_max_runs(void) { return 2 * (BUDGET_MESSAGES + RECEIVE_MESSAGES); }

static int64_t nanoseconds(struct timespec time) { return (int64_t)time.tv_sec * 1000000000 + time.tv_nsec; }

static int64_t read_clock(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return nanoseconds(time);
}

static arrival read_arrival(udp_socket *socket, struct msghdr *message)
{
    arrival got = {0};
    const socket_address *from = message->msg_name;
    if (from->v4.sin_family == AF_INET) {
        map_ipv4(got.remote.peer, from->v4.sin_addr);
        got.remote.port = ntohs(from->v4.sin_port);
    } else {
        memcpy(got.remote.peer, &from->v6.sin6_addr, sizeof got.remote.peer);
        got.remote.port = ntohs(from->v6.sin6_port);
    }
    for (struct cmsghdr *item = CMSG_FIRSTHDR(message); item; item = CMSG_NXTHDR(message, item)) {
        int level = item->cmsg_level, type = item->cmsg_type;
        if (level == IPPROTO_IP && type == IP_PKTINFO) {
            struct in_pktinfo info;
            memcpy(&info, CMSG_DATA(item), sizeof info);
            got.remote.interface = (uint32_t)info.ipi_ifindex;
            map_ipv4(got.destination, info.ipi_addr);
            if (info.ipi_addr.s_addr == info.ipi_spec_dst.s_addr) /* they differ for a group or a broadcast */
                map_ipv4(got.remote.local, info.ipi_addr);
        } else if (level == IPPROTO_IPV6 && type == IPV6_PKTINFO && !is_ipv4(got.remote.peer)) {
            struct in6_pktinfo info;
            memcpy(&info, CMSG_DATA(item), sizeof info);
            got.remote.interface = info.ipi6_ifindex;
            if (!IN6_IS_ADDR_MULTICAST(&info.ipi6_addr))
                memcpy(got.remote.local, &info.ipi6_addr, sizeof got.remote.local);
            memcpy(got.destination, &info.ipi6_addr, sizeof got.destination);
        } else if (level == IPPROTO_UDP && type == OPTION_GRO) {
            int size;
            memcpy(&size, CMSG_DATA(item), sizeof size);
            got.segment_size = (size_t)size;
        } else if (level == SOL_SOCKET && type == SO_TIMESTAMPNS) {
            struct timespec stamp;
            memcpy(&stamp, CMSG_DATA(item), sizeof stamp);
            got.stamp = nanoseconds(stamp);
        } else if (level == SOL_SOCKET && type == SO_RXQ_OVFL) {
            memcpy(&socket->drops, CMSG_DATA(item), sizeof socket->drops);
        }
    }
    return got;
}

static bool is_group(const uint8_t *address)
{
    return is_ipv4(address) ? address[sizeof MAPPED] >> 4 == 0xe : address[0] == 0xff;
}

static bool is_wanted(const udp_socket *socket, const arrival *got)
{
    if (socket->interface && !socket->hear_anywhere && got->remote.interface != socket->interface)
        return false;
    if (!is_set(socket->group) || !memcmp(socket->group, got->destination, sizeof socket->group))
        return true;
    return !socket->only_group && !is_group(got->destination);
}

static void note_stray(udp_socket *socket, const arrival *got, const char *data, size_t length)
{
    if (length >= sizeof MAGIC && !memcmp(data, MAGIC, sizeof MAGIC)) {
        socket->strays++;
        socket->stray = got->remote;
        memcpy(socket->stray.local, got->destination, sizeof got->destination);
    }
}

/* The kernel stamps by the real-time clock, so a step of that clock spoils the stamps of all that is queued. */
static int64_t watch_clock(udp_socket *socket)
{
    int64_t now = read_clock(CLOCK_REALTIME), offset = now - read_clock(CLOCK_MONOTONIC);
    if (socket->clock_offset && llabs(offset - socket->clock_offset) > CLOCK_JUMP_NS)
        socket->clock_jumped = 1;
    socket->clock_offset = offset;
    return now;
}

/* Notes that the next `length` bytes of the arena are datagrams of `size`. Returns the new number of runs. */
static size_t extend(udp_run *runs, size_t count, const udp_remote *remote, size_t length, size_t size, double age)
{
    udp_run *last = count ? &runs[count - 1] : NULL;
    uint32_t start = last ? last->end : 0, end = start + (uint32_t)length;
    if (last && size && last->size == size && !memcmp(&last->remote, remote, sizeof *remote)) {
        last->end = end;
        last->age = age;
        return count;
    }
    runs[count] = (udp_run){.remote = *remote, .start = start, .end = end, .size = (uint32_t)size, .age = age};
    return count + 1;
}

/* The arena is packed datagrams followed by the slots. While datagrams come in one size, the kernel is asked to put
 * each straight in its place, and whatever does not fit there in a slot. */
size_t udp_receive(udp_socket *socket, char *arena, udp_run *runs)
{
    struct mmsghdr messages[RECEIVE_MESSAGES];
    struct iovec pieces[RECEIVE_MESSAGES][2];
    socket_address senders[RECEIVE_MESSAGES];
    control_buffer controls[RECEIVE_MESSAGES];
    char *const slots = arena + PACKED_BYTES;
    size_t count = 0, filled = 0;

    for (size_t taken = 0; taken < BUDGET_MESSAGES && filled < BUDGET_BYTES;) {
        /* Few slots will do while GRO is filling them. */
        const size_t expected = socket->last_length;
        const size_t asked = smaller(RECEIVE_MESSAGES, (BUDGET_BYTES - filled) / (expected + 1) + 1);
        for (size_t i = 0; i < asked; i++) {
            pieces[i][0] = (struct iovec){arena + filled + i * expected, expected};
            pieces[i][1] = (struct iovec){slots + i * SLOT_BYTES + expected, SLOT_BYTES - expected};
            messages[i].msg_hdr = (struct msghdr){
                .msg_name = &senders[i],
                .msg_namelen = sizeof senders[i],
                .msg_iov = pieces[i],
                .msg_iovlen = 2,
                .msg_control = controls[i].bytes,
                .msg_controllen = sizeof controls[i].bytes,
            };
        }
        int result = recvmmsg(socket->fd, messages, (unsigned)asked, MSG_DONTWAIT, NULL);
        size_t received = result < 0 ? 0 : (size_t)result;
        int64_t now = watch_clock(socket);

        /* A longer datagram would overwrite those behind it, so from there on all are put together in their slots. */
        size_t placed = 0;
        while (placed < received && messages[placed].msg_len <= expected)
            placed++;
        for (size_t i = placed; i < received; i++)
            memcpy(slots + i * SLOT_BYTES, pieces[i][0].iov_base, smaller(messages[i].msg_len, expected));

        for (size_t i = 0; i < received; i++) {
            arrival got = read_arrival(socket, &messages[i].msg_hdr);
            const char *from = i < placed ? pieces[i][0].iov_base : slots + i * SLOT_BYTES;
            if (messages[i].msg_hdr.msg_flags & MSG_TRUNC)
                continue;
            if (!is_wanted(socket, &got)) {
                note_stray(socket, &got, from, messages[i].msg_len);
                continue;
            }
            const size_t length = socket->last_length = messages[i].msg_len;
            if (from != arena + filled)
                memmove(arena + filled, from, length);
            filled += length;
            double age = got.stamp && got.stamp < now && !socket->clock_jumped ? (double)(now - got.stamp) / 1e9 : 0;
            bool batch = got.segment_size && got.segment_size < length;
            size_t tail = batch ? length % got.segment_size : 0;
            count = extend(runs, count, &got.remote, length - tail, batch ? got.segment_size : length, age);
            if (tail)
                count = extend(runs, count, &got.remote, tail, tail, age);
        }
        taken += received;
        if (received < asked) {
            socket->clock_jumped = 0;
            break;
        }
    }
    return count;
}
