/* Preloaded, this makes segmented sends fail with EIO, as they do on a route without checksum offload or
 * with IPsec. Each refusal writes a line to standard error. */
#define _GNU_SOURCE
#include <errno.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

int sendmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags)
{
    struct msghdr *first = &messages->msg_hdr;
    for (struct cmsghdr *item = CMSG_FIRSTHDR(first); item; item = CMSG_NXTHDR(first, item)) {
        if (item->cmsg_level == IPPROTO_UDP) {
            fputs("refused a segmented send\n", stderr);
            errno = EIO;
            return -1;
        }
    }
    return (int)syscall(SYS_sendmmsg, fd, messages, count, flags);
}
